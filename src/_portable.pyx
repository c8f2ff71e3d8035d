"""The kernels in plain C, for any processor."""

cdef extern from "vector_portable.h":
    pass

cdef extern from "cpu.h":
    bint cpu_has_avx2()

include "kernels.pxi"


def has_avx2():
    """Asked here, because merely importing the AVX2 module may run AVX2 instructions."""
    return cpu_has_avx2()
