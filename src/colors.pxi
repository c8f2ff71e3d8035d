# What happens to samples as they leave their scratch rows: levels, luma or a palette.
# The loops are plain, over rows in native byte order, so that the compiler vectorises them.

ctypedef fused index_t:
    uint8_t
    uint32_t

cdef struct Levels:
    uint16_t low, span  # a span of 0 leaves the samples alone
    # The full range over the span, and the rounding term: a whole part and two 16-bit fractions.
    uint16_t whole, upper, lower, half_upper, half_lower

cdef struct Palette:
    Bytes pixels  # NULL without one. After the known ones come two that are black
    uint32_t known, mask
    int64_t strays  # indices past the known ones
    uint32_t highest  # of those


cdef inline Levels levels_for(uint64_t low, uint64_t span, uint64_t full) noexcept nogil:
    """Rounded up to 32 bits, the fractions err by under 1 / span in all, so no result changes."""
    cdef uint64_t fraction = ((full % span << 32) + span - 1) // span
    cdef uint64_t half = ((span // 2 << 32) + span - 1) // span
    return Levels(
        low, span, full // span, fraction >> 16, fraction & 0xFFFF, half >> 16, half & 0xFFFF
    )


cdef void stretch(sample_t* samples, Py_ssize_t count, Levels levels) noexcept nogil:
    cdef uint32_t fraction
    cdef uint16_t above
    cdef Py_ssize_t x
    for x in range(count):
        above = max(<uint16_t>samples[x], levels.low) - levels.low
        above = min(above, levels.span)
        fraction = (<uint32_t>above * levels.lower + levels.half_lower) >> 16
        fraction = (<uint32_t>above * levels.upper + levels.half_upper + fraction) >> 16
        samples[x] = <sample_t>(<uint32_t>above * levels.whole + fraction)


cdef void to_luma(
    sample_t* red, const sample_t* green, const sample_t* blue, Py_ssize_t count
) noexcept nogil:
    """Into the red row. The weights sum to one in 16 fractional bits, so 32 bits hold the sum."""
    cdef uint16_t upper, lower
    cdef Py_ssize_t x
    for x in range(count):
        if sample_t is uint8_t:  # the same weights, a byte at a time: twice as many sums a vector
            upper = red[x] * 76 + green[x] * 150 + blue[x] * 29 + 128
            lower = red[x] * 139 + green[x] * 70 + blue[x] * 47
            red[x] = <uint16_t>(upper + (lower >> 8)) >> 8
        else:
            red[x] = (red[x] * 19595U + green[x] * 38470U + blue[x] * 7471U + 32768U) >> 16


cdef uint8_t highest_of(Bytes samples, Py_ssize_t count) noexcept nogil:
    cdef uint8_t highest = 0
    cdef Py_ssize_t x
    for x in range(count):
        highest = max(highest, samples[x])
    return highest


cdef uint32_t widen(
    uint32_t* indices, const sample_t* samples, Py_ssize_t count, sample_t mask
) noexcept nogil:
    """Returns the highest index."""
    cdef sample_t highest = 0, index
    cdef Py_ssize_t x
    for x in range(count):
        index = samples[x] & mask
        indices[x], highest = index, max(highest, index)
    return highest


cdef inline void look_up(
    uint8_t* out, Py_ssize_t stride, Bytes pixels, Py_ssize_t size, const index_t* indices,
    Py_ssize_t count, size_t copied, Py_ssize_t lead,
) noexcept nogil:
    """`copied` is a constant. Where it passes the stride, the next entry overwrites the excess."""
    cdef Py_ssize_t x = 0, i
    while x + 16 <= count:
        prefetch(<void*>(<size_t>out + lead))
        for i in range(16):
            memcpy(out + i * stride, pixels + indices[x + i] * size, copied)
        out, x = out + 16 * stride, x + 16
    for i in range(count - x):
        memcpy(out + i * stride, pixels + indices[x + i] * size, copied)


cdef void look_up_channel(
    uint8_t* out, const Pixels* image, Bytes pixels, Py_ssize_t size, const index_t* indices
) noexcept nogil:
    if image.itemsize == 1:
        look_up(out, image.pixel_stride, pixels, size, indices, image.width, 1, image.lead)
    elif image.itemsize == 2:
        look_up(out, image.pixel_stride, pixels, size, indices, image.width, 2, image.lead)
    else:
        look_up(out, image.pixel_stride, pixels, size, indices, image.width, 4, image.lead)


cdef void put_colors(
    const Pixels* image, Py_ssize_t y, Bytes pixels, const index_t* indices
) noexcept nogil:
    cdef uint8_t* row = image.start + y * image.row_stride
    cdef Py_ssize_t size = image.channels * image.itemsize, last = image.width - 1, c
    if image.arrangement != INTERLEAVED or image.channels > MOST_PLANES:
        for c in range(image.channels):
            look_up_channel(
                row + c * image.channel_stride, image, pixels + c * image.itemsize, size, indices
            )
        return
    if size == 3:  # by far the most usual
        look_up(row, 3, pixels, 3, indices, last, 4, image.lead)
    elif size <= 4:
        look_up(row, size, pixels, size, indices, last, 4, image.lead)
    elif size <= 8:
        look_up(row, size, pixels, size, indices, last, 8, image.lead)
    else:
        look_up(row, size, pixels, size, indices, last, 16, image.lead)
    memcpy(row + last * size, pixels + indices[last] * size, size)
