# Steps over RLE packets without expanding them, to learn where rows end.

from cpython.bytearray cimport PyByteArray_AsString

cdef enum:
    MOST_SPANS = 64  # that follow_rows walks. Rows that do not overlap take two

cdef struct Walk:
    Py_ssize_t at  # the next code
    Py_ssize_t left  # samples
    Py_ssize_t needed  # once the row is CUT: as far as its bytes are sure to go
    uint8_t high_bytes


cdef inline RowState walk_row(
    Walk* row, Span data, Py_ssize_t bpc, int low_byte
) noexcept nogil:
    """Stops before a packet that is not all there, so that it can go on later."""
    cdef Py_ssize_t code, count, size
    while row.left > 0:
        if rarely(row.at + bpc > data.size):
            row.needed = row.at + bpc
            return CUT
        code = data.start[row.at + low_byte]
        if bpc == 2:
            row.high_bytes |= data.start[row.at + 1 - low_byte]
        count, size = code & MOST_COUNT, PACKET_SIZES[code] * bpc
        if rarely(count == 0):
            return SHORT
        if rarely(count > row.left):
            size = min(size, (1 + row.left) * bpc)
        if rarely(row.at + size > data.size):
            row.needed = row.at + size + (bpc if count < row.left else 0)
            return CUT
        row.at += size
        row.left -= count
    return WHOLE if row.left == 0 else LONG


cdef RowState walk(Walk* kept, Span data, Py_ssize_t bpc, int low_byte) noexcept nogil:
    cdef Walk row = kept[0]
    cdef RowState state = walk_row(&row, data, 1, 0) if bpc == 1 else walk_row(
        &row, data, 2, low_byte
    )
    kept[0] = row
    return state


def survey(data, starts, report, Py_ssize_t width, int bpc, bint big_endian):
    cdef Held held = Held.__new__(Held)
    cdef Table table = held.table(starts, False), results = held.table(report, True)
    require(bpc in (1, 2) and 0 < width <= MOST_SIDE, "a BPC and a width of the format")
    require(results.count == 4 * table.count, "four results for each row")

    cdef Span source = held.span(data, False)
    cdef int low_byte = low_byte_of(bpc, big_endian)
    cdef int64_t* result
    cdef Py_ssize_t first, i
    cdef Walk row
    with nogil:
        for i in range(table.count):
            first = max(0, min(table.entries[i], source.size))
            row, result = Walk(first, width, 0, 0), results.entries + 4 * i
            result[0] = walk(&row, source, bpc, low_byte)
            result[1], result[2] = row.at - first, row.high_bytes
            result[3] = source.start[row.at + low_byte] if row.at + bpc <= source.size else -1


cdef uint32_t last_of(Span table, bint big_endian) noexcept nogil:
    cdef uint32_t last = 0
    cdef Py_ssize_t i
    for i in range(table.size // 8):
        last = max(last, table_entry(table.start, i, big_endian))
    return last


def last_start(tables, bint big_endian):
    cdef Held held = Held.__new__(Held)
    return last_of(held.span(tables, False), big_endian)


cdef inline Span span_of(bytearray data):
    return Span(<uint8_t*>PyByteArray_AsString(data), len(data))


def follow_rows(tables, geometry, int64_t base, bytearray data not None, pull):
    cdef Held held = Held.__new__(Held)
    cdef Span table = held.span(tables, False)
    cdef Py_ssize_t width = field(geometry, 0), bpc = field(geometry, 3)
    cdef bint big_endian = field(geometry, 4)
    require(bpc in (1, 2) and 0 < width <= MOST_SIDE, "a BPC and a width of the format")
    cdef Py_ssize_t span = 2 * width * bpc, end = 0, walked = 0, start, i
    cdef int64_t last = last_of(table, big_endian), first = max(1, last - span), offset
    require(0 <= base <= first and last - base < len(data), "the bytes up to the last row")

    cdef uint8_t* is_start = held.zeros(span + 1)
    for i in range(table.size // 8):
        offset = table_entry(table.start, i, big_endian) - first
        if 0 <= offset <= span:
            is_start[offset] = True

    cdef Walk row
    for i in range(span, -1, -1):
        if not is_start[i]:
            continue
        start = first - base + i
        if walked > MOST_SPANS * span:
            return base + max(end, start + span)
        row = Walk(start, width, 0, 0)
        while walk(&row, span_of(data), bpc, low_byte_of(bpc, big_endian)) == CUT:
            more = pull(row.needed - len(data)) if pull is not None else None
            if not more:
                return base + row.needed
            data += more
        end, walked = max(end, row.at), walked + row.at - start
    return base + end
