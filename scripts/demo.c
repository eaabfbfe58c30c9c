/* An ordinary program with a leak: its cache replaces entries and forgets to free the old ones. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

enum { CACHE_ENTRIES = 4096, PAGE_BYTES = 1000, REQUESTS = 1000000 };

static char *cache[CACHE_ENTRIES];

static char *render_page(int request)
{
    char *page = malloc(PAGE_BYTES);
    if (page == NULL) {
        perror("demo");
        exit(EXIT_FAILURE);
    }
    return memset(page, 'a' + request % 26, PAGE_BYTES);
}

int main(void)
{
    unsigned long checksum = 0;
    for (int request = 0; request < REQUESTS; request++) {
        char **entry = &cache[request % CACHE_ENTRIES];
        if (*entry != NULL)
            checksum = checksum * 31 + (unsigned char)(*entry)[request % PAGE_BYTES];
        *entry = render_page(request);
    }
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    printf("served %d requests, checksum %016lx\n", REQUESTS, checksum);
    printf("peak memory: %ld MiB\n", usage.ru_maxrss / 1024);
    return 0;
}
