/* VECTORISED compiles a function once for each x86-64 level and picks one when the module loads.
 * Elsewhere it does nothing, and the plain loops are vectorised for the baseline processor. */
#ifndef SKROBUST_VECTOR_H
#define SKROBUST_VECTOR_H

#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define VECTORISED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define VECTORISED
#endif

/* A helper of a VECTORISED function must be inlined to be compiled for the same level. */
#if defined(__GNUC__)
#define INLINED inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#else
#define INLINED inline
#define PREFETCH(address)
#endif

#endif
