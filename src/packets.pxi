# RLE packets to rows of samples, which keep the file's byte order.
#
# A packet's code is read once, into a local. If another thread changes the input, the
# pixels may be wrong, but every bound below still holds.

cdef enum RowState:  # as in sgi_fast/kernels/jobs.py
    WHOLE
    NO_DATA
    SHORT
    LONG
    CUT

cdef enum:
    # Whatever its count, a fast step reads a code and up to 128 samples, and writes up to 128
    # samples and a vector. So the input has this many samples to spare after the most that a row
    # can use, and a scratch row has as many after its end.
    MARGIN = MOST_COUNT + 1 + VECTOR

cdef struct Input:
    Bytes end
    int low_byte  # which byte of a 16-bit code counts: the other may be junk

cdef struct Cursor:
    Bytes in_next
    uint8_t* out_end
    uint8_t* out_next
    size_t to_result  # from `out_next` to the part of the result that is written next

cdef struct Lane:  # a row that is being stepped through, in registers
    Cursor row
    Cursor* home  # where its progress is put back; NULL once the lane has run out of rows

cdef struct Queue:  # the rows that wait for a lane
    Cursor* next
    Cursor* end
    Py_ssize_t pairs  # of short repeats, met so far

cdef size_t PACKET_SIZES[256]  # by code, in samples: a load is cheaper than working it out
PACKET_SIZES[:] = [1 + (code - LITERAL if code >= LITERAL else 1) for code in range(256)]
cdef uint8_t TERMINATORS[8]  # zeros, at which a fast step stops at once


cdef inline int low_byte_of(Py_ssize_t bpc, bint big_endian) noexcept nogil:
    return bpc == 2 and big_endian


cdef inline bint step_two_repeats(sample_t* _kind, Cursor* row, int low_byte) noexcept nogil:
    """Expands two packets at once if both are short repeats, as along a gentle slope."""
    cdef size_t size = sizeof(sample_t), at = 0 if sample_t is uint8_t else low_byte
    cdef size_t first = row.in_next[at], second = row.in_next[at + 2 * size]
    # A terminator wraps round, and a literal's code is larger still.
    if rarely(((first - 1) | (second - 1)) >= SHORT_COUNT):
        return False
    if rarely(row.out_next + (first + second) * size >= row.out_end):
        return False
    fill_short(row.out_next, row.in_next + size, size)
    fill_short(row.out_next + first * size, row.in_next + 3 * size, size)
    row.in_next += 4 * size
    row.out_next += (first + second) * size
    return True


cdef inline bint step(
    sample_t* kind, Cursor* row, int low_byte, bint dense, Py_ssize_t* pairs
) noexcept nogil:
    """Expands a packet or two of a row that is not full, and tells whether to go on.

    Whole vectors are stored, and the next packet overwrites the excess. That costs less than a
    branch on the count, which real pictures make hard to predict.
    """
    if dense and step_two_repeats(kind, row, low_byte):
        pairs[0] += 1
        return True
    cdef size_t size = sizeof(sample_t), line
    cdef size_t code = row.in_next[0 if sample_t is uint8_t else low_byte]
    if rarely(code & MOST_COUNT == 0):
        return False
    if dense:
        spread_literal(row.out_next, row.in_next + size, code, size)
    else:
        spread_repeat(row.out_next, row.in_next + size, code, size)
    # The stores leave time to spare, in which the result's memory can be fetched.
    for line in range((MOST_COUNT + 1) * size // CACHE_LINE):
        prefetch(<void*>(<size_t>row.out_next + row.to_result + line * CACHE_LINE))
    row.in_next += PACKET_SIZES[code] * size
    row.out_next += (code & MOST_COUNT) * size
    return not rarely(row.out_next >= row.out_end)


cdef inline bint advance(
    sample_t* kind, Lane* lane, Queue* queue, int low_byte, bint dense
) noexcept nogil:
    """Takes one step, and the next row if this one has ended. False once no row is waiting."""
    if step(kind, &lane.row, low_byte, dense, &queue.pairs):
        return True
    lane.home.in_next, lane.home.out_next = lane.row.in_next, lane.row.out_next
    if queue.next == queue.end:
        lane.home = NULL
        return False
    lane.row, lane.home = queue.next[0], queue.next
    queue.next += 1
    return True


cdef inline Py_ssize_t step_rows(
    sample_t* kind, Cursor* rows, int count, int low_byte, bint dense
) noexcept nogil:
    """Takes each row to its end, or to a terminator. Returns the pairs of repeats that it met.

    Finding a row's next packet waits for a load, so up to three rows take turns and fill that time.
    """
    cdef Queue queue = Queue(rows + min(count, 3), rows + count, 0)
    cdef Lane a, b, c
    a.home, b.home, c.home = rows, rows + min(count - 1, 1), rows + min(count - 1, 2)
    a.row, b.row, c.row = a.home[0], b.home[0], c.home[0]
    if count > 2:
        while (advance(kind, &a, &queue, low_byte, dense)
               and advance(kind, &b, &queue, low_byte, dense)
               and advance(kind, &c, &queue, low_byte, dense)):
            pass
    if a.home == NULL:
        a = c
    elif b.home == NULL:
        b = c
    if count > 1:
        while (advance(kind, &a, &queue, low_byte, dense)
               and advance(kind, &b, &queue, low_byte, dense)):
            pass
    if a.home == NULL:
        a = b
    while advance(kind, &a, &queue, low_byte, dense):
        pass
    return queue.pairs


# Rows that shrink well are mostly long repeats. Dense ones are long literals or short repeats.
# Each kind gets a function of its own, so that its loop has all the registers.

cdef void step_sparse_rows(sample_t* kind, Cursor* rows, int count, int low_byte) noexcept nogil:
    step_rows(kind, rows, count, low_byte, False)


cdef Py_ssize_t step_dense_rows(
    sample_t* kind, Cursor* rows, int count, int low_byte
) noexcept nogil:
    return step_rows(kind, rows, count, low_byte, True)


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
