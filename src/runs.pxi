# Turns one row of big-endian samples into RLE packets, by the greedy rule or the minimal one.
# sgi_fast/kernels/reference/writing.py explains both rules.

cdef enum:
    # Samples that the scratch row has to spare. The neighbour masks look one sample back,
    # and one block of 64 beyond the block that holds the row's end.
    ROW_LEAD = CACHE_LINE
    ROW_TRAIL = 2 * 64
    # Samples that may be stored after a row's last packet, for the next row to overwrite.
    PACKED_TRAIL = MOST_COUNT + 1


cdef inline Py_ssize_t all_literal(Py_ssize_t width) noexcept nogil:
    """Samples and codes in the longest row that either rule makes, with its terminator."""
    return width + (width + MOST_COUNT - 1) // MOST_COUNT + 1


cdef inline uint8_t* put_code(sample_t* _kind, uint8_t* out, size_t code) noexcept nogil:
    if sample_t is uint16_t:
        out[0] = 0
    out[sizeof(sample_t) - 1] = <uint8_t>code
    return out + sizeof(sample_t)


cdef inline uint8_t* put_stretch(
    sample_t* kind, uint8_t* out, Bytes samples, size_t count, size_t repeat
) noexcept nogil:
    """Packs one repeat or literal of any length. `repeat` is 0 or 1."""
    cdef size_t size = sizeof(sample_t), literal = repeat - 1, taken
    if not rarely(count * size > VECTOR):
        # Both kinds begin with the same sample, so one copy serves and no branch is needed.
        out = put_code(kind, out, count | (LITERAL & literal))
        copy_vectors(out, samples, VECTOR)
        return out + size + ((count - 1) & literal) * size
    while count:
        taken = min(count, <size_t>MOST_COUNT)
        if repeat:
            # ImageMagick takes a row that starts 01 DA for a second image.
            out = put_code(kind, out, taken if taken > 1 else LITERAL | 1)
            memcpy(out, samples, size)
            out += size
        else:
            out = put_code(kind, out, LITERAL | taken)
            copy_vectors(out, samples, (MOST_COUNT + 1) * size)
            out += taken * size
        samples += taken * size
        count -= taken
    return out


cdef inline uint64_t first_bits(Py_ssize_t count) noexcept nogil:
    return ~<uint64_t>0 if count >= 64 else (<uint64_t>1 << max(count, 0)) - 1


cdef uint8_t* pack_greedy(
    sample_t* kind, uint8_t* out, Bytes samples, Py_ssize_t width, size_t soon
) noexcept nogil:
    """Finds the packets of 64 samples at a time, as masks with one bit a sample.

    Meanwhile it fetches as many bytes as the row has, from the address `soon` on.
    """
    cdef size_t size = sizeof(sample_t), begun = 0, x, repeat = 0
    cdef Py_ssize_t block = 0
    cdef uint64_t same = equal_neighbours(samples, size) & first_bits(width) & ~<uint64_t>1
    cdef uint64_t ahead, same_as_next, in_run, seeds, repeats, edges
    cdef uint64_t after_repeat = 1  # a row may begin with a pair, as if a repeat came before
    cdef int bit
    while block < width:
        prefetch(<void*>(soon + block * size))
        if sample_t is uint16_t:
            prefetch(<void*>(soon + block * size + CACHE_LINE))
        ahead = equal_neighbours(samples + (block + 64) * size, size)
        if rarely(width - block < 128):
            ahead &= first_bits(width - block - 64)
        if same == ~<uint64_t>0 and after_repeat:  # the repeat goes on through this block
            same, block = ahead, block + 64
            continue
        same_as_next = same >> 1 | ahead << 63
        in_run = same | same_as_next
        # A repeat starts where three samples are equal. The addition carries it on
        # through every run that follows without a gap.
        seeds = same_as_next & (same >> 2 | ahead << 62) | in_run & after_repeat
        repeats = ((in_run + seeds) ^ in_run) & in_run | seeds
        edges = ~same & (repeats | repeats << 1 | after_repeat)
        if rarely(width - block < 64):
            edges &= first_bits(width - block)
        if block == 0:
            repeat = repeats & 1
            edges &= edges - 1
        while edges:
            bit = trailing_zeros(edges)
            x = block + bit
            out = put_stretch(kind, out, samples + begun * size, x - begun, repeat)
            begun, repeat = x, repeats >> bit & 1
            edges &= edges - 1
        after_repeat, same = repeats >> 63, ahead
        block += 64
    out = put_stretch(kind, out, samples + begun * size, width - begun, repeat)
    return put_code(kind, out, 0)


cdef uint8_t* pack_minimal(
    const sample_t* samples, uint8_t* out, Py_ssize_t width, uint32_t* costs, uint8_t* codes
) noexcept nogil:
    """A shortest path over the row. `costs` and `codes` hold width + 1 entries."""
    cdef Py_ssize_t size = sizeof(sample_t), x, count, literal_start = 0, run_start = 0
    cdef uint32_t cost = 0, literal_cost = 1, repeat_cost
    costs[0] = 0
    for x in range(width):
        if cost < literal_cost or x - literal_start == MOST_COUNT:
            literal_start, literal_cost = x, cost + 1
        literal_cost += 1
        if samples[x] != samples[x - 1]:
            run_start = x
        count = min(x + 1 - run_start, MOST_COUNT)
        repeat_cost = costs[x + 1 - count] + 2
        if repeat_cost < literal_cost:
            cost, codes[x + 1] = repeat_cost, count
        else:
            cost, codes[x + 1] = literal_cost, LITERAL | (x + 1 - literal_start)
        costs[x + 1] = cost

    # A packet's offset is the cost of all before it, so the packets can be written backwards.
    x = width
    while x > 0:
        count = codes[x] & MOST_COUNT
        memcpy(
            put_code(<sample_t*>NULL, out + costs[x - count] * size, codes[x]),
            samples + x - count, (count if codes[x] & LITERAL else 1) * size,
        )
        x -= count
    return put_code(<sample_t*>NULL, out + cost * size, 0)
