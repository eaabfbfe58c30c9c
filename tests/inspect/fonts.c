/* Uses fontconfig, which links a pattern to its values by offsets. */
#include "support/scenario.h"

#include <fontconfig/fontconfig.h>

int main(void)
{
    static FcPattern *patterns[BLOCK_COUNT];
    for (int i = 0; i < BLOCK_COUNT; i++)
        patterns[i] = FcNameParse((const FcChar8 *)"Serif-12:weight=200:charset=41-5a 400-4ff");
    FcChar8 *before = FcNameUnparse(patterns[0]);
    leak_mib(2);
    for (int i = 0; i < BLOCK_COUNT; i++) {
        MUST(FcStrCmp(FcNameUnparse(patterns[i]), before) == 0);
        FcPatternDestroy(patterns[i]);
    }
    return 0;
}
