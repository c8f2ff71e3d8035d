# Between a row of an array and one plain row of samples for each channel.
# Nothing here reads or writes past the end of a row.

cdef enum:
    PREFETCH_LEAD = 2048  # the processor's own prefetcher stops at the end of each page


cdef inline Arrangement arrangement_of(const Pixels* image) noexcept nogil:
    if (<size_t>image.start | image.row_stride | image.channel_stride) & (image.itemsize - 1):
        return SCATTERED
    if image.pixel_stride == image.itemsize:
        return PLANAR
    if image.pixel_stride == image.channels * image.itemsize:
        if image.channel_stride == image.itemsize:
            return INTERLEAVED
        if image.channel_stride == -image.itemsize:
            return REVERSED
    return SCATTERED


cdef inline void copy_strided(
    sample_t* _kind, uint8_t* to, Py_ssize_t to_stride, Bytes source, Py_ssize_t source_stride,
    Py_ssize_t count, bint swap,
) noexcept nogil:
    cdef sample_t sample
    cdef Py_ssize_t x
    for x in range(count):
        memcpy(&sample, source + x * source_stride, sizeof(sample_t))
        if sample_t is uint16_t:
            if swap:
                sample = <uint16_t>(sample << 8 | sample >> 8)
        memcpy(to + x * to_stride, &sample, sizeof(sample_t))


cdef void copy_mirrored(
    sample_t* kind, uint8_t* to, Bytes last, Py_ssize_t count
) noexcept nogil:
    """The samples from `last` backwards, a word at a time."""
    cdef Py_ssize_t size = sizeof(sample_t), at = 0
    cdef uint64_t word
    while at + 8 <= count * size:
        memcpy(&word, last + size - 8 - at, 8)
        word = word << 32 | word >> 32
        word = (word & 0x0000FFFF0000FFFFULL) << 16 | word >> 16 & 0x0000FFFF0000FFFFULL
        if sample_t is uint8_t:
            word = (word & 0x00FF00FF00FF00FFULL) << 8 | word >> 8 & 0x00FF00FF00FF00FFULL
        memcpy(to + at, &word, 8)
        at += 8
    if at < count * size:
        copy_strided(kind, to + at, size, last - at, -size, count - at // size, False)


cdef inline Py_ssize_t lead_of(const Pixels* image) noexcept nogil:
    """How far on lies the memory that is needed soon. Upside down, that is whole rows back."""
    cdef Py_ssize_t lead = image.row_stride
    while -PREFETCH_LEAD < lead < 0:
        lead *= 2
    return lead if lead < 0 else PREFETCH_LEAD


cdef inline Pixels channels_from(Pixels image, Py_ssize_t first) noexcept nogil:
    """As many channels as the vector primitives take at once, for put_row and get_row."""
    image.start += first * image.channel_stride
    image.channels = min(image.channels - first, MOST_PLANES)
    image.arrangement, image.lead = arrangement_of(&image), lead_of(&image)
    return image


cdef inline void fetch_ahead(Bytes pixels, int channels, Py_ssize_t lead) noexcept nogil:
    cdef int line
    for line in range((channels * VECTOR + CACHE_LINE - 1) // CACHE_LINE):
        prefetch(<void*>(<size_t>pixels + lead + line * CACHE_LINE))


cdef inline void zip_planes(
    sample_t* kind, uint8_t* pixels, Bytes* planes, int channels, Py_ssize_t width, bint swap,
    Py_ssize_t lead,
) noexcept nogil:
    cdef Py_ssize_t size = sizeof(sample_t), last = width * size - VECTOR, at = 0
    cdef Bytes local[MOST_PLANES]  # a copy that no store can alias, so it stays in registers
    cdef int c
    for c in range(channels):
        local[c] = planes[c]
    if last < 0:
        for c in range(channels):
            copy_strided(kind, pixels + c * size, channels * size, local[c], size, width, swap)
        return
    while at < last:
        fetch_ahead(pixels + at * channels, channels, lead)
        zip_vectors(pixels + at * channels, local, at, channels, size, swap)
        at += VECTOR
    # The last vector overlaps the one before it, and so ends with the row.
    zip_vectors(pixels + last * channels, local, last, channels, size, swap)


cdef inline void unzip_planes(
    sample_t* kind, uint8_t** planes, Bytes pixels, int channels, Py_ssize_t width, bint swap,
    Py_ssize_t lead,
) noexcept nogil:
    cdef Py_ssize_t size = sizeof(sample_t), last = width * size - VECTOR, at = 0
    cdef uint8_t* local[MOST_PLANES]
    cdef int c
    for c in range(channels):
        local[c] = planes[c]
    if last < 0:
        for c in range(channels):
            copy_strided(kind, local[c], size, pixels + c * size, channels * size, width, swap)
        return
    while at < last:
        fetch_ahead(pixels + at * channels, channels, lead)
        unzip_vectors(local, at, pixels + at * channels, channels, size, swap)
        at += VECTOR
    unzip_vectors(local, last, pixels + last * channels, channels, size, swap)


cdef inline void interleave(
    sample_t* kind, uint8_t* pixels, Bytes* planes, int channels, Py_ssize_t width, bint swap,
    Py_ssize_t lead,
) noexcept nogil:
    """Meanwhile it fetches the memory that lies `lead` bytes on, which is written soon."""
    # Each call has a constant count, and compiles to a loop of its own.
    if channels == 1:
        zip_planes(kind, pixels, planes, 1, width, swap, lead)
    elif channels == 2:
        zip_planes(kind, pixels, planes, 2, width, swap, lead)
    elif channels == 3:
        zip_planes(kind, pixels, planes, 3, width, swap, lead)
    else:
        zip_planes(kind, pixels, planes, 4, width, swap, lead)


cdef void deinterleave(
    sample_t* kind, uint8_t** planes, Bytes pixels, int channels, Py_ssize_t width, bint swap,
    Py_ssize_t lead,
) noexcept nogil:
    if channels == 1:
        unzip_planes(kind, planes, pixels, 1, width, swap, lead)
    elif channels == 2:
        unzip_planes(kind, planes, pixels, 2, width, swap, lead)
    elif channels == 3:
        unzip_planes(kind, planes, pixels, 3, width, swap, lead)
    else:
        unzip_planes(kind, planes, pixels, 4, width, swap, lead)


cdef inline uint16_t nearest_half(sample_t sample, float full) noexcept nogil:
    """To the sample's float32 value. A tie goes to the even neighbour."""
    cdef float value = <float>sample / full
    cdef int bits
    memcpy(&bits, &value, 4)
    # The exponent's bias falls from 127 to 15, and the 13 lowest bits are rounded away.
    cdef int normal = (bits - ((127 - 15) << 23) + 0xFFF + (bits >> 13 & 1)) >> 13
    # That falls short below 2**-14, where halves count in 2**-24: at 0, and at 16 bits up to 3.
    if sample_t is uint8_t:
        return max(normal, <int>0)
    else:
        return max(normal, min(<int>sample, <int>4) << 8)


cdef void convert(
    uint8_t* out, const Pixels* image, const sample_t* samples, Py_ssize_t count
) noexcept nogil:
    """To floats, or to the other depth. The compiler vectorises these loops."""
    cdef float full = <sample_t>0xFFFF
    cdef Py_ssize_t i
    if image.itemsize == 4:
        for i in range(count):
            (<float*>out)[i] = <float>samples[i] / full  # a reciprocal would miss the last bit
    elif image.is_float:
        for i in range(count):
            (<uint16_t*>out)[i] = nearest_half(<sample_t>samples[i], full)
    elif sample_t is uint8_t:
        for i in range(count):
            (<uint16_t*>out)[i] = samples[i] * 257
    else:
        for i in range(count):
            out[i] = samples[i] >> 8


cdef inline void put_pixels(
    sample_t* stage, uint8_t* row, const Pixels* image, Bytes* planes, int channels, bint swap
) noexcept nogil:
    if image.itemsize == sizeof(sample_t) and not image.is_float:
        interleave(stage, row, planes, channels, image.width, swap, image.lead)
    else:
        interleave(stage, <uint8_t*>stage, planes, channels, image.width, swap, 0)
        convert(row, image, stage, image.width * channels)


cdef inline Py_ssize_t stage_size(Py_ssize_t width) noexcept nogil:
    return width * MOST_PLANES * sizeof(uint16_t)


cdef void put_odd_row(
    sample_t* stage, uint8_t* row, const Pixels* image, Bytes* planes, bint swap
) noexcept nogil:
    # One plane fills a quarter of the stage at most, and its float32 form the second half.
    cdef uint8_t* plane = <uint8_t*>stage + stage_size(image.width) // 2
    cdef Py_ssize_t c, byte, last = image.channels - 1
    cdef Bytes backwards[MOST_PLANES]
    if image.arrangement == REVERSED:
        for c in range(image.channels):
            backwards[c] = planes[last - c]
        put_pixels(stage, row - last * image.itemsize, image, backwards, image.channels, swap)
        return
    for c in range(image.channels):
        put_pixels(stage, plane, image, planes + c, 1, swap)
        for byte in range(image.itemsize):
            copy_strided(
                plane, row + c * image.channel_stride + byte, image.pixel_stride,
                plane + byte, image.itemsize, image.width, False,
            )


cdef inline void put_row(
    sample_t* stage, const Pixels* image, Py_ssize_t y, Bytes* planes, bint swap
) noexcept nogil:
    """Stores planes as row y, in the array's own type. `stage` holds stage_size() bytes."""
    cdef uint8_t* row = image.start + y * image.row_stride
    cdef Py_ssize_t c
    if image.arrangement == INTERLEAVED:
        put_pixels(stage, row, image, planes, image.channels, swap)
    elif image.arrangement == PLANAR:
        for c in range(image.channels):
            put_pixels(stage, row + c * image.channel_stride, image, planes + c, 1, swap)
    else:
        put_odd_row(stage, row, image, planes, swap)


cdef void get_row(
    sample_t* kind, uint8_t** planes, const Pixels* image, Py_ssize_t y, bint swap
) noexcept nogil:
    """Loads row y into planes."""
    cdef Bytes row = image.start + y * image.row_stride
    cdef Py_ssize_t c, lead = image.lead, last = image.channels - 1
    cdef uint8_t* backwards[MOST_PLANES]
    if image.arrangement == REVERSED:
        for c in range(image.channels):
            backwards[c] = planes[last - c]
        row, planes = row - last * image.itemsize, backwards
    if image.arrangement in (INTERLEAVED, REVERSED):
        deinterleave(kind, planes, row, image.channels, image.width, swap, lead)
        return
    for c in range(image.channels):
        if image.arrangement == PLANAR:
            deinterleave(
                kind, planes + c, row + c * image.channel_stride, 1, image.width, swap, lead
            )
        else:
            copy_strided(
                kind, planes[c], sizeof(sample_t), row + c * image.channel_stride,
                image.pixel_stride, image.width, swap,
            )
