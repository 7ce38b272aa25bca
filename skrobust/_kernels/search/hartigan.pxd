"""The loops of `hartigan.h`."""

from ..common.codes cimport LANES


cdef extern from "hartigan.h" nogil:
    enum: LISTED
    void PREFETCH(const void* address)
    float moved_cost(bint spherical, float dot, float norm, float square, float share)
    void joining_costs(
        bint spherical, const float* dots, float norm, float weight, const float* squares,
        const float* inverses, Py_ssize_t n_clusters, float* costs,
    )
    void cheapest_keys(
        bint spherical, const float* distances, const int* clusters, int count, int mask,
        const float* squares, const float* inverses, const float* norms, const float* weights,
        const int* labels, int keys[LISTED][LANES],
    )
    void subtract(
        const float* point, float factor, const float* origin, Py_ssize_t length,
        const float* later, float* out,
    )
    void listed_dots(
        const float* row, const float** sums, Py_ssize_t length, const float* later, float* dots
    )
    float add_dense(
        const float* row, float weight, float inverse, Py_ssize_t length, const float* later,
        float* total,
    )
    void sparse_dots(
        const float* values, const int* columns, Py_ssize_t n_values, const float* sums,
        const float* inverses, Py_ssize_t n_clusters, float* dots,
    )
