"""The kernels for x86-64 with AVX2."""

cdef extern from "vector_avx2.h":
    pass

include "kernels.pxi"
