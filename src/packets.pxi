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

cdef struct RowInput:
    Bytes end
    int low_byte  # which byte of a 16-bit code counts: the other may be junk

cdef struct RowCursor:
    Bytes in_next
    uint8_t* out_next
    uint8_t* out_end


cdef inline int low_byte_of(Py_ssize_t bpc, bint big_endian) noexcept nogil:
    return bpc == 2 and big_endian


cdef inline RowState expand_row(
    sample_t* _kind, RowCursor* row, const RowInput* data
) noexcept nogil:
    """Needs no margin."""
    cdef Py_ssize_t size = sizeof(sample_t), room, left, count, taken, i
    cdef uint8_t code
    # FFmpeg writes no terminator, so a full row ends the loop.
    while row.out_next < row.out_end:
        left = (data.end - row.in_next) // size - 1
        if left < 0:
            return CUT
        code = row.in_next[data.low_byte]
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
