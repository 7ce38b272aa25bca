/* What the loops ask of the compiler, in each compiler's words. All else in the kernels is C11. */
#ifndef SKROBUST_VECTOR_H
#define SKROBUST_VECTOR_H

#include <math.h>
#include <stddef.h>

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || defined(__ASSOCIATIVE_MATH__) || \
    defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST)
#error "skrobust's bounds could be wrong under -ffast-math and its relatives. Build without them."
#endif

/* VECTORISED compiles a function once for each x86-64 level and picks one when the module loads,
 * which takes glibc's loader. Elsewhere the loops are vectorised for the baseline processor. */
#if !defined(__x86_64__) || !defined(__GLIBC__)
#define VECTORISED
#elif __clang_major__ >= 19 || (!defined(__clang__) && __GNUC__ >= 12)
#define VECTORISED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#elif __clang_major__ >= 14
/* clang 14 accepts the names of the levels too, but then always picks the default. */
#define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define VECTORISED
#endif

/* A helper of a VECTORISED function must be INLINED to be compiled for the same level.
 * UNROLL(n) limits the unrolling of the next loop, so that it is still a loop to vectorise. */
#define PRAGMA(text) _Pragma(#text)
#if defined(__GNUC__)
#define INLINED inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#define UNROLL(times) PRAGMA(GCC unroll times)
#else
#define INLINED inline
#define PREFETCH(address)
#define UNROLL(times)
#endif

/* No pass of the next loop reads what another writes. clang checks that at run time instead. */
#if defined(__GNUC__) && !defined(__clang__)
#define INDEPENDENT PRAGMA(GCC ivdep)
#else
#define INDEPENDENT
#endif

#endif
