/* Compile a function once more for newer x86-64 processors, and choose when the module loads.
   Where the toolchain cannot, the one portable version serves. Both give the same bits. */
#ifndef SKLEARN_SUBGROUPS_DISPATCH_H
#define SKLEARN_SUBGROUPS_DISPATCH_H

#include <stdint.h> /* defines __GLIBC__, whose loader makes the choice */

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define CPU_DISPATCH __attribute__((target_clones("avx2", "default"), unused))
#elif defined(__GNUC__)
#define CPU_DISPATCH __attribute__((unused))
#else
#define CPU_DISPATCH
#endif

#endif
