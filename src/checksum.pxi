# The CRC-32 of zip archives. zlib's takes as long as decoding the image that it guards.

cdef enum:
    LEAST_WITHOUT_GIL = 64 << 10  # bytes; handing the GIL over costs as much as summing these

cdef uint32_t POLYNOMIAL = 0xEDB88320U  # as in a remainder, the highest bit is x to the power of 0
cdef uint32_t SHIFTS[64]  # what 1, 2, 4 and so on zero bytes multiply a remainder by
cdef uint32_t REMAINDERS[8][256]  # of each byte, when 0 to 7 zero bytes follow it


cdef inline uint32_t times_x(uint32_t remainder) noexcept nogil:
    return remainder >> 1 ^ (POLYNOMIAL if remainder & 1 else 0)


cdef uint32_t product(uint32_t one, uint32_t other) noexcept nogil:
    cdef uint32_t total = 0
    cdef int bit
    for bit in range(32):
        total = times_x(total) ^ other * (one >> bit & 1)
    return total


cdef void make_tables() noexcept:
    cdef uint32_t remainder
    cdef int byte, bit
    for byte in range(256):
        remainder = byte
        for bit in range(64):
            remainder = times_x(remainder)
            REMAINDERS[bit // 8][byte] = remainder
    SHIFTS[0] = 0x80000000U >> 8
    for bit in range(1, 64):
        SHIFTS[bit] = product(SHIFTS[bit - 1], SHIFTS[bit - 1])


make_tables()
prepare_folding()


cdef uint32_t divide(uint32_t remainder, Bytes data, size_t size) noexcept nogil:
    cdef uint32_t before
    cdef int i
    while size >= 8:
        before, remainder = remainder, 0
        for i in range(4):
            remainder ^= REMAINDERS[7 - i][data[i] ^ (before >> 8 * i & 255)]
            remainder ^= REMAINDERS[3 - i][data[4 + i]]
        data, size = data + 8, size - 8
    for i in range(<int>size):
        remainder = remainder >> 8 ^ REMAINDERS[0][(remainder ^ data[i]) & 255]
    return remainder


cdef uint32_t crc_of(Span data, uint32_t crc) noexcept nogil:
    cdef uint8_t folded[16]
    cdef size_t done = fold_for_crc(folded, data.start, data.size, ~crc)
    cdef uint32_t remainder = divide(0, folded, 16) if done else ~crc
    return ~divide(remainder, data.start + done, data.size - done)


def crc32(data, uint32_t crc=0, /):
    cdef Held held = Held.__new__(Held)
    cdef Span source = held.span(data, False)
    if source.size < LEAST_WITHOUT_GIL:
        return crc_of(source, crc)
    with nogil:
        crc = crc_of(source, crc)
    return crc


cdef uint32_t join_crcs(uint32_t first, uint32_t second, uint64_t second_size) noexcept nogil:
    """The CRC of two pieces in a row, from that of each, with no pass over their bytes."""
    cdef int bit
    for bit in range(64):
        if second_size >> bit & 1:
            first = product(first, SHIFTS[bit])
    return first ^ second
