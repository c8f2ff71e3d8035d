# Packed rows to their places in the file. The records and the packed rows are
# the writer's own scratch, so a check of each holds for the rest of the call.

cdef inline bint within(int64_t start, int64_t length, Span buffer) noexcept nogil:
    return 0 <= start <= buffer.size and 0 <= length <= buffer.size - start


cdef inline const Record* first_like(
    const Record* row, const Record** seen, size_t mask, Bytes packed
) noexcept nogil:
    """The first row with the same bytes, from a hash table that is at most half full."""
    cdef size_t slot = <size_t>row.digest & mask
    while seen[slot] != NULL:
        if (seen[slot].digest == row.digest and seen[slot].length == row.length
                and memcmp(packed + seen[slot].packed_at, packed + row.packed_at, row.length) == 0):
            return seen[slot]
        slot = (slot + 1) & mask
    seen[slot] = row
    return row


def place(packed, records, Py_ssize_t channels, int64_t offset, bint share):
    cdef Held held = Held.__new__(Held)
    cdef Span source = held.span(packed, False)
    cdef Table table = held.table(records, True)
    cdef Py_ssize_t channel, y, count = table.count // 4, slots = 2
    require(channels > 0 and count % channels == 0, "a record for each channel of each row")
    while share and slots < 2 * count:
        slots *= 2
    cdef const Record** seen = <const Record**>held.scratch(slots * sizeof(Record*))
    cdef const Record* first
    cdef Record* row
    with nogil:
        memset(seen, 0, slots * sizeof(Record*))
        for channel in range(channels):
            for y in range(count // channels):
                row = <Record*>table.entries + y * channels + channel
                if not within(row.packed_at, row.length, source):
                    raise ValueError("the kernel needs rows inside the buffer")
                first = first_like(row, seen, slots - 1, source.start) if share else row
                if first == row:
                    row.offset = offset
                    offset += row.length
                else:
                    row.offset, row.packed_at = first.offset, -1
    return offset


def copy_rows(packed, records, out):
    cdef Held held = Held.__new__(Held)
    cdef Span source = held.span(packed, False), file = held.span(out, True)
    cdef Table table = held.table(records, False)
    cdef Record row
    cdef Py_ssize_t i
    with nogil:
        for i in range(table.count // 4):
            row = (<Record*>table.entries)[i]
            if row.packed_at < 0:
                continue
            if not (within(row.packed_at, row.length, source)
                    and within(row.offset, row.length, file)):
                raise ValueError("the kernel needs rows inside the buffers")
            memcpy(file.start + row.offset, source.start + row.packed_at, row.length)
