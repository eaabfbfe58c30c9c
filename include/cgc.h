/* cgc: a conservative garbage-collecting malloc. Linking with -lcgc replaces malloc. */
#ifndef CGC_H
#define CGC_H

#include <stdlib.h>

#endif
