# Loads a row of the caller's array as the samples that the file stores. Floats and the other
# integer depth are converted on the way, one row at a time, so no converted image ever exists.

ctypedef fused real_t:
    float
    double
    long double

cdef enum:
    CONVERTED_AT_ONCE = 256  # samples between two prefetches

cdef struct Loader:
    bint is_float, is_big_endian
    int bpc  # bytes in a stored sample
    uint8_t* converted  # scratch for one row, or NULL if the samples need no conversion
    uint8_t* gathered  # scratch for one channel of a row, before its conversion
    bint met_outlier  # a NaN, or a float below -0.5 or above 2


cdef Pixels held_image(Held held, image, Loader* loader, int bpc) except *:
    """Takes a (height, width, channels) array, and prepares a loader for one thread to use."""
    cdef Py_buffer* view = held.view(image, PyBUF_STRIDES)
    cdef Pixels pixels
    cdef uint8_t* rows[2]
    cdef Py_ssize_t longest = sizeof(long double)
    memset(loader, 0, sizeof(Loader))
    if view.itemsize > 1:
        dtype = image.dtype
        loader.is_float = dtype.kind == "f"
        loader.is_big_endian = <bint>dtype.isnative == PY_BIG_ENDIAN
    loader.bpc = bpc
    require(view.ndim == 3 and 0 < view.shape[1] <= MOST_SIDE, "an image that the format can hold")
    require(bpc in (1, 2), "stored samples of 1 or 2 bytes")
    if loader.is_float:
        require(view.itemsize in (2, 4, 8) or view.itemsize == longest, "a float that C has")
    else:
        require(view.itemsize in (1, 2), "integers of 1 or 2 bytes")
    memset(&pixels, 0, sizeof(Pixels))
    pixels.start, pixels.itemsize = <uint8_t*>view.buf, view.itemsize
    pixels.height, pixels.width, pixels.channels = view.shape[0], view.shape[1], view.shape[2]
    pixels.row_stride, pixels.pixel_stride = view.strides[0], view.strides[1]
    pixels.channel_stride = view.strides[2]
    if loader.is_float or view.itemsize != bpc:
        held.scratch_rows(rows, 2, pixels.width * max(view.itemsize, MOST_PLANES * bpc))
        loader.converted, loader.gathered = rows[0], rows[1]
    return pixels


cdef int refuse_outliers(const Loader* loader) except -1:
    if loader.met_outlier:
        raise FloatingPointError("a sample is NaN, or far out of range")
    return 0


cdef inline int nearest_sample(sample_t* _kind, real_t value) noexcept nogil:
    """Rounds value * 255 or value * 65535 exactly. The reference explains the steps."""
    cdef real_t half = 0.5, scaled = value * <real_t>(1 << 8 * sizeof(sample_t))
    cdef int rounded = <int>(scaled + half)
    return rounded - (scaled - <real_t>rounded + half < value)


# The next three loops clip, and find outliers, by comparing bits as integers. A compiler will not
# vectorise the same comparisons of floats, because NaN could make them trap. Among signed integers,
# a greater positive float is greater. Among unsigned ones, a lower negative float is greater. A NaN
# lies beyond the infinity of its sign.

cdef inline bint from_halves(sample_t* out, Bytes source, Py_ssize_t count) noexcept nogil:
    cdef int one = 0x3C00, two = 0x4000, highest = 0, bits, other_bits
    cdef uint32_t minus_half = 0xFFFFB800U, lowest = 0  # with the sign extended
    cdef float value, least_normal = 1.0 / (1 << 14)
    cdef short half
    cdef Py_ssize_t i
    for i in range(count):
        memcpy(&half, source + 2 * i, 2)
        bits = half
        highest, lowest = max(highest, bits), max(lowest, <uint32_t>bits)
        # A normal half needs only a new exponent bias. For a subnormal half, that gives the mean
        # of its value and the least normal one. Undoing the mean lowers only such values.
        bits = (min(max(bits, <int>0), one) << 13) + <int>((127 - 15) << 23)
        memcpy(&value, &bits, 4)
        value = value + value - least_normal
        memcpy(&other_bits, &value, 4)
        bits = min(bits, other_bits)
        memcpy(&value, &bits, 4)
        out[i] = <sample_t>nearest_sample(out, value)
    return highest > two or lowest > minus_half


cdef inline bint from_floats(sample_t* out, Bytes source, Py_ssize_t count) noexcept nogil:
    cdef int one = 0x3F800000, two = 0x40000000, highest = 0, bits
    cdef uint32_t minus_half = 0xBF000000U, lowest = 0
    cdef float value
    cdef Py_ssize_t i
    for i in range(count):
        memcpy(&bits, source + 4 * i, 4)
        highest, lowest = max(highest, bits), max(lowest, <uint32_t>bits)
        bits = min(max(bits, <int>0), one)
        memcpy(&value, &bits, 4)
        out[i] = <sample_t>nearest_sample(out, value)
    return highest > two or lowest > minus_half


cdef inline bint from_doubles(sample_t* out, Bytes source, Py_ssize_t count) noexcept nogil:
    # AVX2 has no maximum of 64-bit integers, so this gathers the signs of two differences.
    cdef int64_t one = 0x3FF0000000000000LL, two = 0x4000000000000000LL, bits
    cdef uint64_t minus_half = 0xBFE0000000000000ULL, margins = 0
    cdef double value
    cdef Py_ssize_t i
    for i in range(count):
        memcpy(&bits, source + 8 * i, 8)
        margins |= (minus_half - <uint64_t>bits) & <uint64_t>bits
        bits = max(bits, <int64_t>0)
        margins |= <uint64_t>(two - bits)
        bits = min(bits, one)
        memcpy(&value, &bits, 8)
        out[i] = <sample_t>nearest_sample(out, value)
    return margins >> 63


cdef inline bint from_long_doubles(sample_t* out, Bytes source, Py_ssize_t count) noexcept nogil:
    cdef long double value, zero = 0, one = 1
    cdef bint met_outlier = False
    cdef Py_ssize_t i
    for i in range(count):
        memcpy(&value, source + sizeof(value) * i, sizeof(value))
        met_outlier |= not -0.5 <= value <= 2
        value = min(value, one) if value > zero else zero
        out[i] = <sample_t>nearest_sample(out, value)
    return met_outlier


cdef inline void from_other_depth(sample_t* out, Bytes source, Py_ssize_t count) noexcept nogil:
    cdef uint16_t wide
    cdef Py_ssize_t i
    for i in range(count):
        if sample_t is uint16_t:
            out[i] = source[i] * 257
        else:
            memcpy(&wide, source + 2 * i, 2)
            out[i] = wide >> 8


cdef void quantise(
    sample_t* out, Loader* loader, const Pixels* image, Bytes source, Py_ssize_t count,
    Py_ssize_t lead,
) noexcept nogil:
    """Converts adjacent samples in native byte order, and prefetches `lead` bytes ahead."""
    cdef Py_ssize_t size = image.itemsize, step, line
    while count:
        step = min(count, <Py_ssize_t>CONVERTED_AT_ONCE)
        for line in range(step * size // CACHE_LINE):
            prefetch(<void*>(<size_t>source + lead + line * CACHE_LINE))
        if not loader.is_float:
            from_other_depth(out, source, step)
        elif size == 2:
            loader.met_outlier |= from_halves(out, source, step)
        elif size == 4:
            loader.met_outlier |= from_floats(out, source, step)
        elif size == 8:
            loader.met_outlier |= from_doubles(out, source, step)
        else:
            loader.met_outlier |= from_long_doubles(out, source, step)
        out, source, count = out + step, source + step * size, count - step


cdef inline void gather_items(
    uint8_t* out, Bytes source, Py_ssize_t stride, Py_ssize_t count, Py_ssize_t size, bint swap
) noexcept nogil:
    cdef Py_ssize_t x, byte
    if swap:
        for x in range(count):
            for byte in range(size):
                out[x * size + byte] = source[x * stride + size - 1 - byte]
    else:
        for x in range(count):
            memcpy(out + x * size, source + x * stride, size)


cdef void gather_channel(uint8_t* out, Bytes source, const Pixels* image, bint swap) noexcept nogil:
    # Each call with a constant size compiles to a loop of its own.
    if image.itemsize == 1:
        gather_items(out, source, image.pixel_stride, image.width, 1, False)
    elif image.itemsize == 2:
        gather_items(out, source, image.pixel_stride, image.width, 2, swap)
    elif image.itemsize == 4:
        gather_items(out, source, image.pixel_stride, image.width, 4, swap)
    elif image.itemsize == 8:
        gather_items(out, source, image.pixel_stride, image.width, 8, swap)
    else:
        gather_items(out, source, image.pixel_stride, image.width, image.itemsize, swap)


cdef void convert_row(
    sample_t* converted, uint8_t** planes, Loader* loader, const Pixels* image, Py_ssize_t y
) noexcept nogil:
    cdef Bytes row = image.start + y * image.row_stride, source
    cdef Py_ssize_t c, width = image.width, last = image.channels - 1
    cdef bint is_foreign = image.itemsize > 1 and loader.is_big_endian != PY_BIG_ENDIAN
    cdef uint8_t* in_memory_order[MOST_PLANES]
    if image.arrangement in (INTERLEAVED, REVERSED) and not is_foreign:
        for c in range(image.channels):
            in_memory_order[c] = planes[last - c if image.arrangement == REVERSED else c]
        source = row - last * image.itemsize if image.arrangement == REVERSED else row
        quantise(converted, loader, image, source, width * image.channels, image.lead)
        deinterleave(
            converted, in_memory_order, <Bytes>converted, image.channels, width,
            not PY_BIG_ENDIAN, 0,
        )
        return
    for c in range(image.channels):
        source = row + c * image.channel_stride
        if image.arrangement == PLANAR and not is_foreign:
            quantise(converted, loader, image, source, width, image.lead)
        else:
            gather_channel(loader.gathered, source, image, is_foreign)
            quantise(converted, loader, image, loader.gathered, width, 0)
        deinterleave(converted, planes + c, <Bytes>converted, 1, width, not PY_BIG_ENDIAN, 0)


cdef inline void load_row(
    uint8_t** planes, Loader* loader, const Pixels* image, Py_ssize_t y
) noexcept nogil:
    """Fills one plane of big-endian samples for each channel that `channels_from` chose."""
    if loader.converted != NULL and loader.bpc == 1:
        convert_row(<uint8_t*>loader.converted, planes, loader, image, y)
    elif loader.converted != NULL:
        convert_row(<uint16_t*>loader.converted, planes, loader, image, y)
    elif loader.bpc == 1:
        get_row(<uint8_t*>NULL, planes, image, y, False)
    else:
        get_row(<uint16_t*>NULL, planes, image, y, not loader.is_big_endian)
