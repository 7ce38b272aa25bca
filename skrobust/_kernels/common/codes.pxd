from libc.stdint cimport int8_t, int32_t, uint8_t


cdef extern from "codes.h" nogil:
    enum:
        LANES
        BATCH
    ctypedef struct Code:
        float step, square
    ctypedef struct TileCodes:
        pass
    ctypedef struct AddProducts:
        pass
    AddProducts* quickest_products(int level)
    Code encode(const float* point, Py_ssize_t width, uint8_t* bytes)
    float measure(const float* point, Py_ssize_t width, const uint8_t* bytes, Code* code)
    void set_lane(
        const uint8_t* bytes, Code code, Py_ssize_t width, int lane, int8_t* tile, TileCodes* codes
    )
    void tile_distances(
        AddProducts* add, const int8_t* tile, const TileCodes* lanes, const uint8_t* bytes,
        const Code* codes, Py_ssize_t width, Py_ssize_t count, int32_t* products, float* out,
        Py_ssize_t stride,
    )
    int first_least(const int* bits, int length)
