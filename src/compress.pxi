# Pixels to stored rows.

cdef struct Record:  # as the columns in reference.py
    int64_t offset, length, packed_at, digest

cdef struct Compression:
    uint8_t* packed
    uint8_t* out_next
    Record* record
    uint8_t* planes[MOST_PLANES]
    uint32_t* costs  # NULL unless the rows are to be minimal
    uint8_t* codes
    bint swap, hashed


cdef inline uint64_t mix(uint64_t state, uint64_t word) noexcept nogil:
    state = (state ^ word) * 0x9E3779B97F4A7C15ULL  # 2**64 over the golden ratio
    return state << 32 | state >> 32


cdef uint64_t digest_of(uint8_t* row, Py_ssize_t length) noexcept nogil:
    """Clears a vector after the row, so as to hash whole vectors, in four independent chains."""
    cdef uint64_t a = 0, b = 0, c = 0, d = 0
    cdef uint64_t words[4]
    cdef Py_ssize_t at = 0
    memset(row + length, 0, VECTOR)
    while at < length:
        memcpy(words, row + at, VECTOR)
        a, b, c, d = mix(a, words[0]), mix(b, words[1]), mix(c, words[2]), mix(d, words[3])
        at += VECTOR
    return mix(mix(mix(mix(length, a), b), c), d)


cdef inline void compress_plane(
    const sample_t* samples, Compression* job, Py_ssize_t width
) noexcept nogil:
    cdef uint8_t* row = job.out_next
    if job.costs == NULL:
        job.out_next = pack_greedy(<sample_t*>NULL, row, <Bytes>samples, width)
    else:
        job.out_next = pack_minimal(samples, row, width, job.costs, job.codes)
    job.record.packed_at = row - job.packed
    job.record.length = job.out_next - row
    job.record.digest = digest_of(row, job.out_next - row) if job.hashed else 0
    job.record += 1


cdef void compress_image(sample_t* kind, Compression* job, Pixels image) noexcept nogil:
    cdef Py_ssize_t y, c
    cdef Pixels part
    for y in range(image.height):
        for c in range(image.channels):
            if c % MOST_PLANES == 0:
                part = channels_from(image, c)
                get_row(kind, job.planes, &part, y, job.swap)
            compress_plane(<const sample_t*>job.planes[c % MOST_PLANES], job, image.width)


def packed_size(Py_ssize_t width, int bpc):
    return (all_literal(width) + PACKED_TRAIL) * bpc


def compress(image, bint big_endian, packed, Py_ssize_t at, records, bint minimal, bint hashed):
    cdef Held held = Held.__new__(Held)
    cdef Pixels pixels = held.pixels(image, False)
    cdef Span out = held.span(packed, True)
    cdef Table table = held.table(records, True)
    cdef Py_ssize_t rows = pixels.height * pixels.channels, bpc = pixels.itemsize
    cdef Py_ssize_t row_room = (all_literal(pixels.width) + PACKED_TRAIL) * bpc
    cdef Py_ssize_t plane_size = ROW_LEAD + (pixels.width + ROW_TRAIL) * bpc
    require(bpc <= 2, "samples of 1 or 2 bytes")
    require(table.count == 4 * rows, "a record for each row")
    require(0 <= at <= out.size and (out.size - at) // row_room >= rows, "room for each row")

    cdef Compression job
    cdef int c
    job.packed, job.out_next, job.record = out.start, out.start + at, <Record*>table.entries
    job.swap, job.hashed = not big_endian, hashed
    job.costs = <uint32_t*>held.scratch((pixels.width + 1) * 4) if minimal else NULL
    job.codes = held.scratch(pixels.width + 1)
    held.scratch_rows(job.planes, MOST_PLANES, plane_size)
    with nogil:
        for c in range(MOST_PLANES):
            memset(job.planes[c], 0, plane_size)
            job.planes[c] += ROW_LEAD
        if bpc == 1:
            compress_image(<uint8_t*>NULL, &job, pixels)
        else:
            compress_image(<uint16_t*>NULL, &job, pixels)


def split(image, bint big_endian, out):
    cdef Held held = Held.__new__(Held)
    cdef Pixels pixels = held.pixels(image, False), stored = held.pixels(out, True), part
    require(
        pixels.height == stored.height and pixels.width == stored.width
        and pixels.channels == stored.channels and pixels.itemsize == stored.itemsize <= 2
        and (stored.pixel_stride == stored.itemsize or stored.width == 1),
        "planes of the image's shape",
    )
    cdef uint8_t* planes[MOST_PLANES]
    cdef Py_ssize_t y, c, first
    with nogil:
        for y in range(pixels.height):
            first = 0
            while first < pixels.channels:
                part = channels_from(pixels, first)
                for c in range(part.channels):
                    planes[c] = (
                        stored.start + y * stored.row_stride + (first + c) * stored.channel_stride
                    )
                if pixels.itemsize == 1:
                    get_row(<uint8_t*>NULL, planes, &part, y, False)
                else:
                    get_row(<uint16_t*>NULL, planes, &part, y, not big_endian)
                first += part.channels
