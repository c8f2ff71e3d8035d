# Expands a few rows into scratch that stays in cache. A plane is one channel of one row.

cdef enum:
    GROUP_BYTES = 12 << 10  # of scratch in use, which leaves room in L1 for the input
    MOST_SLOTS = 48

# A channel takes its slots in turn, so the latest outlives its group, for equal rows to share.
cdef struct Ring:
    Slot* first
    Slot* last
    Slot* latest

cdef struct Group:
    Pixels out  # up to MOST_PLANES of the job's channels
    const Channel* channels
    Py_ssize_t most_height
    Ring rings[MOST_PLANES]
    Slot slots[MOST_SLOTS]
    Slot* planes[MOST_SLOTS]  # by row, then by channel
    Slot* waiting[MOST_SLOTS]  # to be stepped through
    Py_ssize_t waiting_count, waiting_bytes


cdef void share_out_slots(
    Group* group, uint8_t** rows, Py_ssize_t count, Py_ssize_t row_size
) noexcept nogil:
    """Divides `count` scratch rows among the channels."""
    cdef Py_ssize_t height = min(count // group.out.channels, group.out.height), c, i
    cdef Slot* first
    group.most_height = height
    for i in range(height * group.out.channels):
        group.slots[i].samples, group.slots[i].samples_end = rows[i], rows[i] + row_size
    for c in range(group.out.channels):
        first = group.slots + c * height
        group.rings[c] = Ring(first, first + height - 1, first)
        if group.channels[c].number < 0:
            memset(first.samples, group.channels[c].fill, row_size)
            first.is_whole = True


cdef inline void forget_rows(Group* group) noexcept nogil:
    """No row of a new band may be compared with bytes that the last band's window held."""
    cdef Py_ssize_t c
    for c in range(group.out.channels):
        group.rings[c].latest.size = -1


cdef inline bint holds(const Slot* slot, const Stored* row) noexcept nogil:
    """Whether the row has the slot's bytes. If the slot turns out whole, it has its samples too."""
    if slot.size != row.size:
        return False
    return slot.first == row.first or same_bytes(slot.first, row.first, row.size)


cdef inline void queue_channel(
    Group* group, Py_ssize_t c, const Stored* stored, Py_ssize_t top, Py_ssize_t height
) noexcept nogil:
    """A plane that equals the one above it, or the channel before it, shares that one's slot."""
    cdef const Pixels* out = &group.out
    cdef Py_ssize_t count = out.channels, plane = c, waiting = group.waiting_count, size = 0
    cdef Py_ssize_t channel_share = max(out.channel_stride, out.width * out.itemsize)
    cdef size_t result = <size_t>out.start + top * out.row_stride + c * channel_share
    cdef Ring* ring = &group.rings[c]
    cdef Slot* latest = ring.latest
    while plane < height * count:
        if holds(latest, &stored[plane]):
            group.planes[plane] = latest
        elif c and holds(group.planes[plane - 1], &stored[plane]):
            group.planes[plane] = group.planes[plane - 1]
        else:
            latest = ring.first if latest == ring.last else latest + 1
            latest.first, latest.size = stored[plane].first, stored[plane].size
            latest.to_result = result - <size_t>latest.samples
            group.planes[plane] = group.waiting[waiting] = latest
            waiting += 1
            size += latest.size
        result += out.row_stride
        plane += count
    ring.latest, group.waiting_count = latest, waiting
    group.waiting_bytes += size


cdef void fill_group(
    sample_t* kind, Group* group, const Job* job, Stepper* stepper, const Stored* stored,
    Py_ssize_t top, Py_ssize_t height,
) noexcept nogil:
    """Gives each plane of these rows a slot with its samples, or one that is not whole."""
    cdef Py_ssize_t count = group.out.channels, c, y
    cdef Slot* slot
    group.waiting_count = group.waiting_bytes = 0
    for c in range(count):
        if group.channels[c].number < 0:
            for y in range(height):
                group.planes[y * count + c] = group.rings[c].first
        elif job.rle:
            queue_channel(group, c, stored, top, height)
        else:  # a verbatim row is read where it lies
            for y in range(height):
                group.planes[y * count + c] = slot = group.rings[c].first + y
                slot.samples = <uint8_t*>stored[y * count + c].first
                slot.is_whole = stored[y * count + c].size == job.width * job.bpc
    if group.waiting_count:
        step_slots(
            kind, stepper, group.waiting, group.waiting_count, group.waiting_bytes,
            low_byte_of(job.bpc, job.big_endian),
        )
