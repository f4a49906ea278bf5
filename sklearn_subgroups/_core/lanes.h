/* Add short vectors. Left to itself, the compiler does not use vector instructions for that. */

#include "sklearn_subgroups/_core/dispatch.h"

#ifdef __GNUC__
#define ADD_LANES(N)                                                                              \
    for (; j + N <= n; j += N) {                                                                  \
        typedef double Lanes __attribute__((vector_size(8 * N), aligned(8), may_alias));          \
        *(Lanes*)(to + j) += *(const Lanes*)(from + j);                                           \
    }
#else
#define ADD_LANES(N)
#endif

static inline void add_values(double* to, const double* from, Py_ssize_t n) {
    Py_ssize_t j = 0;
    ADD_LANES(4)
    ADD_LANES(2)
    for (; j < n; j++) to[j] += from[j];
}
