#include "base/spelling.h"

#include "base/compiler.h"

enum { LONGEST = 32 };

size_t spelling_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    size_t row[LONGEST + 1], columns = min_size(b_length, LONGEST);
    for (size_t j = 0; j <= columns; j++)
        row[j] = j;
    for (size_t i = 0; i < min_size(a_length, LONGEST); i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= columns; j++) {
            size_t kept = (a[i] | ' ') == (b[j - 1] | ' ') ? diagonal : SIZE_MAX;
            diagonal = row[j];
            row[j] = min_size(kept, min_size(row[j], row[j - 1]) + 1);
        }
    }
    return row[columns];
}
