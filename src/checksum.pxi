# The CRC-32 of zip archives. zlib's takes as long as decoding the image that it guards.

cdef enum:
    LEAST_WITHOUT_GIL = 64 << 10  # bytes; handing the GIL over costs as much as summing these

cdef uint32_t REMAINDERS[8][256]  # of each byte, when 0 to 7 zero bytes follow it


cdef void make_remainders() noexcept:
    cdef uint32_t remainder
    cdef int byte, bit
    for byte in range(256):
        remainder = byte
        for bit in range(64):
            remainder = remainder >> 1 ^ (0xEDB88320U if remainder & 1 else 0)
            REMAINDERS[bit // 8][byte] = remainder


make_remainders()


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
