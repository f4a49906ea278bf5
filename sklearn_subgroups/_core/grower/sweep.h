/* The inner loop of _walker.pyx. It is in C for run-time dispatch. */

#include <stddef.h>

#include "sklearn_subgroups/_core/dispatch.h"

/* Move the rows at a node to its children, 16 or more rows to an instruction. */
CPU_DISPATCH static void sweep_ordered(const uint8_t *codes, uint8_t last_left, uint8_t shift,
                                       uint8_t node, uint8_t left, uint8_t *at, ptrdiff_t n_rows)
{
    ptrdiff_t i;
    for (i = 0; i < n_rows; i++) {
        const uint8_t child = left + ((uint8_t)(codes[i] + shift) > last_left), here = at[i];
        at[i] = here == node ? child : here;
    }
}
