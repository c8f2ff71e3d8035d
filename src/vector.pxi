# The primitives that each vector_*.h provides. `size` is the bytes in a sample, 1 or 2.
# It and `channels` are constants at every call, so the compiler keeps one branch of each.

from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.string cimport memcmp, memcpy, memset, strlen

# Cython's own declarations rank these below Py_ssize_t, so on a 32-bit machine min() and max()
# would cut them short.
cdef extern from "<stdint.h>":
    ctypedef long long int64_t
    ctypedef unsigned long long uint64_t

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
    void unfence(const void* address, size_t size)
    int trailing_zeros(uint64_t bits)
    long count_up(long* counter)  # atomically. Returns what it was before

    # Each stores a packet's samples, and may store up to 128 samples and a vector. Both take any
    # packet but a terminator: the name says which kind costs it no branch, however long.
    void spread_repeat(uint8_t* out, Bytes samples, size_t code, int size)
    void spread_literal(uint8_t* out, Bytes samples, size_t code, int size)

    # Stores one vector of any packet's samples, from byte `at` on.
    void spread_vector(uint8_t* out, Bytes samples, size_t at, size_t code, int size)

    # Stores two repeats of up to SHORT_COUNT samples. The first packet's count is `first`.
    void spread_pair(uint8_t* out, Bytes packets, size_t first, int size)

    # It may read a vector past the end of either.
    bint same_bytes(Bytes a, Bytes b, size_t count)

    # Stores `bytes`, a constant multiple of VECTOR.
    void copy_vectors(uint8_t* out, Bytes samples, size_t bytes)

    # Bit i tells whether sample i of 64 equals the one before it.
    uint64_t equal_neighbours(Bytes samples, int size)

    # A vector from `at` in each plane to pixels, and back. `swap` turns 16-bit samples round.
    void zip_vectors(uint8_t* pixels, Bytes* planes, size_t at, int channels, int size, bint swap)
    void unzip_vectors(
        uint8_t** planes, size_t at, Bytes pixels, int channels, int size, bint swap
    )

    # Reduces the start of `data`, and the CRC's remainder so far, to 16 bytes that leave the same
    # remainder. Returns how many bytes that covers, which may be none.
    size_t fold_for_crc(uint8_t* folded, Bytes data, size_t size, uint32_t remainder)
    void prepare_folding()  # once, before that
