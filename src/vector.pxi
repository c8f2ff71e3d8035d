# The primitives that each vector_*.h provides. `size` is the bytes in a sample, 1 or 2.
# It and `channels` are constants at every call, so the compiler keeps one branch of each.

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

ctypedef const uint8_t* Bytes

ctypedef fused sample_t:
    uint8_t
    uint16_t

cdef enum:
    VECTOR = 32  # bytes that a primitive moves in each plane
    MOST_PLANES = 4  # channels that zip_vectors and unzip_vectors take
    MOST_COUNT = 127  # samples in a packet
    SHORT_COUNT = 16  # samples in most packets, by number
    LITERAL = 128  # the flag in a packet's code

cdef extern from * nogil:
    bint rarely(bint condition)
    void prefetch(const void* address)
    void fence(const void* address, size_t size)  # memory that AddressSanitizer is to guard
    int trailing_zeros(uint64_t bits)

    # Stores SHORT_COUNT samples without a branch: those at `samples` if `code` has the literal
    # flag, and the first one repeated if not.
    void spread(uint8_t* out, Bytes samples, size_t code, int size)

    # Each stores `bytes`, a constant multiple of VECTOR.
    void copy_vectors(uint8_t* out, Bytes samples, size_t bytes)
    void fill_vectors(uint8_t* out, Bytes sample, size_t bytes, int size)

    # Bit i tells whether sample i of 64 equals the one before it.
    uint64_t equal_neighbours(Bytes samples, int size)

    # A vector from `at` in each plane to pixels, and back. `swap` turns 16-bit samples round.
    void zip_vectors(uint8_t* pixels, Bytes* planes, size_t at, int channels, int size, bint swap)
    void unzip_vectors(
        uint8_t** planes, size_t at, Bytes pixels, int channels, int size, bint swap
    )
