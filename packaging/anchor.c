/* Linked into a program that uses cgc as a subproject, so that the linker keeps the library even if
 * the program itself calls none of it. */
#include "cgc.h"

__attribute__((used)) static int (*const anchor)(void) = cgc_collect;
