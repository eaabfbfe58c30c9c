#include "cli/text.h"

#include "base/spelling.h"

#include <errno.h>
#include <jansson.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

static bool is_unprintable(gunichar character)
{
    GUnicodeType type = g_unichar_type(character);
    bool is_barred_from_xml = character == 0xfffe || character == 0xffff;
    return type == G_UNICODE_CONTROL || type == G_UNICODE_FORMAT || is_barred_from_xml;
}

static GString *escape(const char *text, bool unprintable_too)
{
    GString *escaped = g_string_new(NULL);
    while (*text) {
        gunichar character = g_utf8_get_char_validated(text, -1);
        bool valid = g_unichar_validate(character);
        const char *end = valid ? g_utf8_next_char(text) : text + 1;
        bool plain = valid && !(unprintable_too && is_unprintable(character));
        for (; text < end; text++) {
            if (plain)
                g_string_append_c(escaped, *text);
            else
                g_string_append_printf(escaped, "\\x%02x", (unsigned char)*text);
        }
    }
    return escaped;
}

char *text_printable(const char *text)
{
    return g_string_free(escape(text, true), FALSE);
}

static void print_list(FILE *out, const char *format, va_list arguments)
{
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    g_autoptr(GString) escaped = escape(text, true);
    fputs(escaped->str, out);
}

void text_print(FILE *out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_list(out, format, arguments);
    va_end(arguments);
}

static void warn_list(const char *format, va_list arguments)
{
    fputs("cgc: ", stderr);
    print_list(stderr, format, arguments);
    fputc('\n', stderr);
    fflush(stderr);
}

void warn_user(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    warn_list(format, arguments);
    va_end(arguments);
}

void fail_with(int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    warn_list(format, arguments);
    va_end(arguments);
    exit(status);
}

/* Standard error has its buffer already. */
void fail_for_memory(void)
{
    struct rlimit limit;
    fputs("cgc: out of memory: the command needs more for this report", stderr);
    if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
        fprintf(stderr, " than the %ju KiB that 'ulimit -v' allows",
                (uintmax_t)limit.rlim_cur / KIB);
    fputc('\n', stderr);
    exit(STATUS_TROUBLE);
}

static void on_glib_error(const char *domain, GLogLevelFlags level, const char *message,
                          void *unused)
{
    if (strstr(message, "failed to allocate"))
        fail_for_memory();
    g_log_default_handler(domain, level, message, unused);
}

/* With no memory for its message either, GLib aborts, or tries again until the stack ends. */
static void on_crash(int number, siginfo_t *cause, G_GNUC_UNUSED void *context)
{
    if (errno == ENOMEM && cause->si_code != SI_USER)
        fail_for_memory();
    raise(number);
}

void fail_when_memory_ends(void)
{
    static char signal_stack[64 * KIB];
    json_set_alloc_funcs(g_malloc, g_free);
    g_log_set_handler("GLib", G_LOG_LEVEL_ERROR | G_LOG_FLAG_FATAL | G_LOG_FLAG_RECURSION,
                      on_glib_error, NULL);
    sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, NULL);
    static const int crashes[] = {SIGABRT, SIGSEGV};
    for (size_t i = 0; i < COUNT_OF(crashes); i++) {
        struct sigaction inherited,
            own = {.sa_sigaction = on_crash, .sa_flags = SA_SIGINFO | SA_RESETHAND | SA_ONSTACK};
        /* A program inherits an ignored signal, but no handler. */
        if (sigaction(crashes[i], NULL, &inherited) == 0 && inherited.sa_handler == SIG_DFL)
            sigaction(crashes[i], &own, NULL);
    }
}

const char *text_intern(const char *text)
{
    if (!text || g_utf8_validate(text, -1, NULL))
        return g_intern_string(text);
    g_autoptr(GString) escaped = escape(text, false);
    return g_intern_string(escaped->str);
}

const char *text_intern_bytes(const void *bytes, size_t length)
{
    g_autofree char *text = g_strndup(bytes, length);
    return text_intern(text);
}

const char *text_nearest(const char *word, const char *const *words)
{
    const char *nearest = NULL;
    size_t least = SIZE_MAX;
    for (; *words; words++) {
        size_t distance = spelling_distance(word, strlen(word), *words, strlen(*words));
        if (distance < least)
            nearest = *words, least = distance;
    }
    return nearest;
}

int text_position(const char *word, const char *const *words)
{
    for (int i = 0; word && words[i]; i++) {
        if (strcmp(word, words[i]) == 0)
            return i;
    }
    return -1;
}

const char *text_file_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

/* Without a mark, the zero half of a first ASCII character gives UTF-16 away. */
static const char *wide_encoding(const GString *text)
{
    const unsigned char *bytes = (const unsigned char *)text->str;
    if (text->len < 2)
        return NULL;
    if (text->len >= 4 && memcmp(bytes, "\xff\xfe\0\0", 4) == 0)
        return "UTF-32LE";
    if ((bytes[0] == 0xff && bytes[1] == 0xfe) || (bytes[0] != 0 && bytes[1] == 0))
        return "UTF-16LE";
    if ((bytes[0] == 0xfe && bytes[1] == 0xff) || (bytes[0] == 0 && bytes[1] != 0))
        return "UTF-16BE";
    return NULL;
}

static void decode(GString *text, const char *path)
{
    static const char mark[] = "\xef\xbb\xbf";
    const char *encoding = wide_encoding(text);
    if (encoding) {
        gsize length;
        g_autofree char *converted =
            g_convert(text->str, (gssize)text->len, "UTF-8", encoding, NULL, &length, NULL);
        if (!converted)
            fail("%s starts like %s text, but is damaged or is not text", path, encoding);
        g_string_append_len(g_string_truncate(text, 0), converted, (gssize)length);
    }
    if (g_str_has_prefix(text->str, mark))
        g_string_erase(text, 0, sizeof mark - 1);
}

GString *text_read_file(const char *path)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    if (!file)
        fail("cannot read %s: %s", path, strerror(errno));
    GString *text = g_string_new(NULL);
    char chunk[1 << 16];
    for (size_t length; (length = fread(chunk, 1, sizeof chunk, file)) > 0;) {
        if (memmem(chunk, length, "\0\0\0\0\0\0\0\0", 8)) /* no need to reach the end of a device */
            fail("%s is not a text file", path);
        g_string_append_len(text, chunk, (gssize)length);
    }
    if (ferror(file))
        fail("cannot read %s: %s", path, strerror(errno));
    if (file != stdin)
        fclose(file);
    decode(text, path);
    return text;
}
