# Turns rows of pixels into the rows that a file stores, either RLE or verbatim.

cdef struct Record:  # one row of one channel
    int64_t offset  # in the file, or -1 if the row shares another's
    int64_t length, packed_at
    uint64_t digest

cdef struct Compression:
    uint8_t* packed
    uint8_t* out_next
    Record* record
    uint8_t* planes[MOST_PLANES]
    uint32_t* costs  # NULL unless the rows are to be minimal
    uint8_t* codes
    bint hashed
    Loader loader


cdef inline uint64_t mix(uint64_t state, uint64_t one, uint64_t other) noexcept nogil:
    state = (state ^ one) * 0x9E3779B97F4A7C15ULL  # 2**64 over the golden ratio
    return (state << 32 | state >> 32) + other


cdef uint64_t digest_of(uint8_t* row, Py_ssize_t length) noexcept nogil:
    """Clears two vectors after the row, so as to hash whole ones, in four independent chains."""
    cdef uint64_t a = 0, b = 0, c = 0, d = 0
    cdef uint64_t words[8]
    cdef Py_ssize_t at = 0
    memset(row + length, 0, 2 * VECTOR)
    while at < length:
        memcpy(words, row + at, 2 * VECTOR)
        a, b = mix(a, words[0], words[1]), mix(b, words[2], words[3])
        c, d = mix(c, words[4], words[5]), mix(d, words[6], words[7])
        at += 2 * VECTOR
    return mix(mix(mix(length, a, b), c, d), 0, 0)


cdef inline void compress_plane(
    const sample_t* samples, Compression* job, Py_ssize_t width, size_t soon
) noexcept nogil:
    cdef uint8_t* row = job.out_next
    if job.costs == NULL:
        job.out_next = pack_greedy(<sample_t*>NULL, row, <Bytes>samples, width, soon)
    else:
        job.out_next = pack_minimal(samples, row, width, job.costs, job.codes)
    job.record.packed_at = row - job.packed
    job.record.length = job.out_next - row
    job.record.digest = digest_of(row, job.out_next - row) if job.hashed else 0
    job.record += 1


cdef void compress_image(sample_t* _kind, Compression* job, Pixels image) noexcept nogil:
    """Loading a row is quicker than main memory, so the packing fetches a later row."""
    cdef Py_ssize_t y, c, plane, step = 0
    cdef size_t soon = 0
    cdef Pixels part
    for y in range(image.height):
        for c in range(image.channels):
            plane = c % MOST_PLANES
            if plane == 0:
                part = channels_from(image, c)
                soon = <size_t>part.start + y * part.row_stride + part.lead
                step = part.channel_stride
                if part.arrangement != PLANAR:
                    step = image.width * sizeof(sample_t)
                if part.lead < 0 and job.costs == NULL and part.itemsize == sizeof(sample_t):
                    part.lead = 0
                load_row(job.planes, &job.loader, &part, y)
            compress_plane(<sample_t*>job.planes[plane], job, image.width, soon + plane * step)


cdef inline Py_ssize_t packed_size(Py_ssize_t width, int bpc) noexcept:
    return (all_literal(width) + PACKED_TRAIL) * bpc


cdef int compress_part(Held held, Compression* job, Pixels pixels, bint minimal) except -1:
    cdef Py_ssize_t bpc = job.loader.bpc, plane_size = ROW_LEAD + (pixels.width + ROW_TRAIL) * bpc
    cdef int c
    job.costs = <uint32_t*>held.scratch((pixels.width + 1) * 4) if minimal else NULL
    job.codes = held.scratch(pixels.width + 1)
    held.scratch_rows(job.planes, MOST_PLANES, plane_size)
    with nogil:
        for c in range(MOST_PLANES):
            memset(job.planes[c], 0, plane_size)
            job.planes[c] += ROW_LEAD
        if bpc == 1:
            compress_image(<uint8_t*>NULL, job, pixels)
        else:
            compress_image(<uint16_t*>NULL, job, pixels)
    return refuse_outliers(&job.loader)


def split(image, out):
    cdef Held held = Held.__new__(Held)
    cdef Loader loader
    cdef Pixels stored = held.pixels(out, True), part
    cdef Pixels pixels = held_image(held, image, &loader, stored.itemsize)
    require(
        pixels.height == stored.height and pixels.width == stored.width
        and pixels.channels == stored.channels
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
                load_row(planes, &loader, &part, y)
                first += part.channels
    refuse_outliers(&loader)
