cdef extern from "tiles.h" nogil:
    enum: TILE

    ctypedef struct Nearest:
        double cost[TILE]
        double second_cost[TILE]
        Py_ssize_t label[TILE]
        Py_ssize_t second_label[TILE]

    void tile_costs(
        const double* tile, Py_ssize_t n_features, const double* centers, Py_ssize_t n_centers,
        Py_ssize_t n_lanes, double* out, Py_ssize_t stride,
    )
    void tile_nearest(
        const double* tile, Py_ssize_t n_features, const double* centers, Py_ssize_t n_centers,
        Nearest* out,
    )
