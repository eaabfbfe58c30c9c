#include <cgc.h>
#include <new>
#include <string>
#include <vector>

const char cgc_startup_options[] = "max_heap=64M";

int main()
{
    auto *kept = new std::vector<std::string>(100, std::string(100, 'k'));
    for (int i = 0; i < 20000; i++)
        cgc_keep_alive(new std::string(10000, 'x'));
    try {
        kept->reserve(1 << 26);
    } catch (const std::bad_alloc &) {
        return cgc_base(&kept->back()) == kept->data() && kept->back()[99] == 'k' ? 0 : 1;
    }
    return 1;
}
