"""The kernels for aarch64."""

cdef extern from "vector_neon.h":
    pass

include "kernels.pxi"
