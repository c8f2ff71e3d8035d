# RLE packets to a row of samples, which keep the file's byte order, with every check.
#
# A packet's code is read once, into a local. If another thread changes the input, the
# pixels may be wrong, but every bound below still holds.

cdef enum RowState:  # as in sgi_fast/kernels/jobs.py
    WHOLE
    NO_DATA
    SHORT
    LONG
    CUT

cdef struct Input:
    Bytes end
    int low_byte  # which byte of a 16-bit code counts: the other may be junk

cdef struct Cursor:
    Bytes in_next
    uint8_t* out_next
    uint8_t* out_end


cdef inline int low_byte_of(Py_ssize_t bpc, bint big_endian) noexcept nogil:
    return bpc == 2 and big_endian


cdef inline RowState expand_row(
    sample_t* _kind, Cursor* row, const Input* data, uint8_t* high_bytes
) noexcept nogil:
    """Needs no margin. ORs the codes' unused bytes into `high_bytes`."""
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


def survey(data, starts, report, Py_ssize_t width, int bpc, bint big_endian):
    cdef Held held = Held.__new__(Held)
    cdef Table table = held.table(starts, False), results = held.table(report, True)
    require(bpc in (1, 2) and 0 < width <= MOST_SIDE, "a BPC and a width of the format")
    require(results.count == 4 * table.count, "four results for each row")

    cdef Span buffer = held.span(data, False)
    cdef Input source = Input(buffer.start + buffer.size, low_byte_of(bpc, big_endian))
    cdef uint8_t* samples = held.scratch(width * bpc)
    cdef uint8_t high_bytes
    cdef int64_t* result
    cdef Bytes first
    cdef Cursor row
    cdef Py_ssize_t i
    with nogil:
        for i in range(table.count):
            first = buffer.start + max(0, min(table.entries[i], buffer.size))
            row.in_next, row.out_next, row.out_end = first, samples, samples + width * bpc
            result, high_bytes = results.entries + 4 * i, 0
            if bpc == 1:
                result[0] = expand_row(<uint8_t*>NULL, &row, &source, &high_bytes)
            else:
                result[0] = expand_row(<uint16_t*>NULL, &row, &source, &high_bytes)
            result[1], result[2] = row.in_next - first, high_bytes
            result[3] = row.in_next[source.low_byte] if source.end - row.in_next >= bpc else -1
