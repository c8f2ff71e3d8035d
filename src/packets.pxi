# RLE packets to rows of samples, which keep the file's byte order.
#
# A packet's code is read once, into a local. If another thread changes the input, the
# pixels may be wrong, but every bound below still holds.

cdef enum RowState:  # as RowState in the twin
    WHOLE
    NO_DATA
    SHORT
    LONG
    CUT

cdef enum:
    # A fast step reads a code and up to 128 samples, and writes up to 128 samples,
    # whatever the count. It starts only where the input has this many samples left,
    # and the scratch row has as many to spare after its end.
    MARGIN = 1 + MOST_COUNT + 1

cdef struct Input:
    Bytes start
    Bytes end
    int low_byte  # which byte of a 16-bit code counts: the other may be junk

cdef struct Cursor:
    Bytes in_next
    uint8_t* out_next
    uint8_t* out_end
    size_t to_result  # from `out_next` to the part of the result that is written next

cdef size_t PACKET_SIZES[256]  # by code, in samples: a load is cheaper than working it out
PACKET_SIZES[:] = [1 + (code - LITERAL if code >= LITERAL else 1) for code in range(256)]


cdef inline Input input_of(Span data, int bpc, bint big_endian) noexcept nogil:
    return Input(data.start, data.start + data.size, bpc == 2 and big_endian)


cdef inline bint step(sample_t* _kind, Cursor* row, int low_byte) noexcept nogil:
    """Expands one packet of a row that is not full, and tells whether to go on.

    Whole vectors are stored, and the next packet overwrites the excess.
    """
    cdef size_t size = sizeof(sample_t), most = (MOST_COUNT + 1) * size, line
    cdef size_t code = row.in_next[0 if sample_t is uint8_t else low_byte]
    cdef size_t more = (code - 1) & MOST_COUNT  # samples after the first; a terminator wraps round
    if not rarely(more >= SHORT_COUNT):
        spread(row.out_next, row.in_next + size, code, size)
    elif more == MOST_COUNT:
        return False
    else:
        if code & LITERAL:
            copy_vectors(row.out_next, row.in_next + size, most)
        else:
            fill_vectors(row.out_next, row.in_next + size, most, size)
        # Long packets leave time to spare, in which the result's memory can be fetched.
        for line in range(most // CACHE_LINE):
            prefetch(<void*>(<size_t>row.out_next + row.to_result + line * CACHE_LINE))
    row.in_next += PACKET_SIZES[code] * size
    row.out_next += (more + 1) * size
    return not rarely(row.out_next >= row.out_end)


cdef void step_one(sample_t* kind, Cursor* row, const Input* data) noexcept nogil:
    cdef Cursor a = row[0]
    cdef Bytes end = data.end
    cdef int low_byte = data.low_byte
    while end - a.in_next >= <Py_ssize_t>(MARGIN * sizeof(sample_t)) and step(kind, &a, low_byte):
        pass
    row[0] = a


cdef int step_three(sample_t* kind, Cursor** rows, int low_byte) noexcept nogil:
    """Steps three rows until one stops, and tells which.

    Finding a row's next packet waits for a load. The other two rows fill that time.
    """
    cdef Cursor a = rows[0][0], b = rows[1][0], c = rows[2][0]
    cdef int stopped = -1
    while stopped < 0:
        if not step(kind, &a, low_byte):
            stopped = 0
        elif not step(kind, &b, low_byte):
            stopped = 1
        elif not step(kind, &c, low_byte):
            stopped = 2
    rows[0][0], rows[1][0], rows[2][0] = a, b, c
    return stopped


cdef inline void step_rows(
    sample_t* kind, Cursor* rows, int count, const Input* data, Py_ssize_t width
) noexcept nogil:
    """Takes each row as far as fast steps go."""
    # A packet uses at most two samples of input for each that it gives. So a row that starts
    # this far from the end never reaches the margin, and its steps need not look.
    cdef Py_ssize_t far = (2 * width + MARGIN) * sizeof(sample_t)
    cdef Cursor* running[3]
    cdef int i, stopped, active = 0
    for i in range(count):
        if rarely(data.end - rows[i].in_next < far):
            step_one(kind, &rows[i], data)
            continue
        running[active] = &rows[i]
        active += 1
        if active == 3:
            stopped = step_three(kind, running, data.low_byte)
            running[stopped] = running[2]
            active = 2
    for i in range(active):
        step_one(kind, running[i], data)


cdef inline RowState finish_row(
    sample_t* _kind, Cursor* row, const Input* data, uint8_t* high_bytes
) noexcept nogil:
    """The checked loop, which needs no margin. ORs the codes' unused bytes into `high_bytes`."""
    cdef Py_ssize_t size = sizeof(sample_t), room, left, count, taken, i
    cdef uint8_t code
    # FFmpeg writes no terminator, so a full row ends the loop.
    while row.out_next < row.out_end:
        left = (data.end - row.in_next) // size - 1
        if left < 0:
            return CUT
        code = row.in_next[data.low_byte]
        if sample_t is uint16_t:
            high_bytes[0] |= row.in_next[1 - data.low_byte]
        count = code & MOST_COUNT
        if count == 0:
            return SHORT
        row.in_next += size
        room = (row.out_end - row.out_next) // size
        taken = min(count, room)
        if code & LITERAL:
            taken = min(taken, left)
            memcpy(row.out_next, row.in_next, taken * size)
            row.in_next += taken * size
        elif left == 0:
            return CUT
        else:
            for i in range(taken):
                memcpy(row.out_next + i * size, row.in_next, size)
            row.in_next += size
        row.out_next += taken * size
        if taken < count:
            return LONG if taken == room else CUT
    return WHOLE if row.out_next == row.out_end else LONG
