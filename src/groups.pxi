# Expands a few rows into scratch that stays in cache. A plane is one channel of one row.

cdef extern from "window_sizes.h":
    enum:
        GROUP_BYTES  # of scratch in use, which leaves room in L1 for the input

cdef enum:
    MOST_SLOTS = MOST_SCRATCH_ROWS - 2 * MOST_PLANES  # a Workspace has the others

cdef struct Group:
    Pixels out  # up to MOST_PLANES of the job's channels
    const Channel* channels
    Py_ssize_t most_height
    Slot slots[MOST_SLOTS]
    # A channel takes its slots in turn, so the latest outlives its group, for equal rows to share.
    Slot* latest[MOST_PLANES]
    Slot* planes[MOST_SLOTS]  # by row, then by channel
    Slot* waiting[MOST_SLOTS]  # to be stepped through
    Slot** waiting_end
    Py_ssize_t waiting_bytes


cdef void share_out_slots(
    Group* group, uint8_t** rows, Py_ssize_t count, Py_ssize_t row_size
) noexcept nogil:
    """Divides `count` scratch rows among the channels."""
    cdef Py_ssize_t height = min(count // group.out.channels, group.out.height), c, i
    cdef Slot* first
    group.most_height = height
    for i in range(height * group.out.channels):
        group.slots[i].samples, group.slots[i].samples_end = rows[i], rows[i] + row_size
        group.slots[i].next = &group.slots[i + 1]
    for c in range(group.out.channels):
        group.latest[c] = first = group.slots + c * height
        first[height - 1].next = first
        if group.channels[c].number < 0:
            memset(first.samples, group.channels[c].fill, row_size)
            first.is_whole = True


cdef inline void forget_rows(Group* group) noexcept nogil:
    """No row of a new band may be compared with bytes that the last band's window held."""
    cdef Py_ssize_t c
    for c in range(group.out.channels):
        group.latest[c].size = -1


cdef inline bint holds(const Slot* slot, const Stored* row) noexcept nogil:
    """Whether the row has the slot's bytes. If the slot turns out whole, it has its samples too."""
    if slot.size != row.size:
        return False
    return slot.first == row.first or same_bytes(slot.first, row.first, row.size)


cdef void queue_channel(
    Group* group, Py_ssize_t c, const Stored* band, Py_ssize_t height
) noexcept nogil:
    """A plane that equals the one above it, or the channel before it, shares that one's slot."""
    cdef Py_ssize_t count = group.out.channels, size = 0
    cdef const Stored* row = band + c
    cdef Slot** plane = group.planes + c
    cdef Slot** waiting = group.waiting_end
    cdef Slot* latest = group.latest[c]
    while row < band + height * count:
        if holds(latest, row):
            plane[0] = latest
        elif c and holds(plane[-1], row):
            plane[0] = plane[-1]
        else:
            plane[0] = waiting[0] = latest = latest.next
            latest.first, latest.size = row.first, row.size
            size += latest.size
            waiting += 1
        row += count
        plane += count
    group.latest[c], group.waiting_end = latest, waiting
    group.waiting_bytes += size


cdef inline Ahead memory_of_rows(
    const Pixels* out, Py_ssize_t top, Py_ssize_t height
) noexcept nogil:
    cdef size_t first = <size_t>out.start + top * out.row_stride
    if out.row_stride < 0:
        return Ahead(first + (height - 1) * out.row_stride, first - out.row_stride)
    return Ahead(first, first + height * out.row_stride)


cdef void fill_group(
    sample_t* kind, Group* group, const Job* job, Stepper* stepper, const Stored* stored,
    Py_ssize_t top, Py_ssize_t height,
) noexcept nogil:
    """Gives each plane of these rows a slot with its samples, or one that is not whole."""
    cdef Py_ssize_t count = group.out.channels, c, y
    cdef Slot* slot
    group.waiting_end, group.waiting_bytes = group.waiting, 0
    for c in range(count):
        if group.channels[c].number < 0:
            for y in range(height):
                group.planes[y * count + c] = group.latest[c]
        elif job.rle:
            queue_channel(group, c, stored, height)
        else:  # a verbatim row is read where it lies
            for y in range(height):
                group.planes[y * count + c] = slot = group.latest[c] + y
                slot.samples = <uint8_t*>stored[y * count + c].first
                slot.is_whole = stored[y * count + c].size == job.width * job.bpc
    if group.waiting_end > group.waiting:
        stepper.ahead = memory_of_rows(&group.out, top, height)
        step_slots(
            kind, stepper, group.waiting, group.waiting_end - group.waiting, group.waiting_bytes,
            low_byte_of(job.bpc, job.big_endian),
        )
