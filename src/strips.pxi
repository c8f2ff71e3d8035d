# Expands a few rows into scratch that stays in cache. A plane is one channel of one row.

cdef extern from "window_sizes.h":
    enum:
        STRIP_BYTES  # of scratch in use, which leaves room in L1 for the input

cdef enum:
    FIXED_ROWS = 3 * MOST_PLANES  # of a Workspace, beside its slots
    MOST_SLOTS = MOST_SCRATCH_ROWS - FIXED_ROWS

cdef struct Strip:
    const Channel* channels  # up to MOST_PLANES of the job's
    Py_ssize_t count
    Pixels out  # the part of the result that they give
    Py_ssize_t most_height
    Slot slots[MOST_SLOTS]
    # A channel takes its slots in turn, so the latest outlives its strip, for equal rows to share.
    Slot* latest[MOST_PLANES]
    Slot* planes[MOST_SLOTS]  # by row, then by channel
    Slot* waiting[MOST_SLOTS]  # to be stepped through
    Slot** waiting_end
    Py_ssize_t waiting_bytes


cdef void share_out_slots(
    Strip* strip, uint8_t** rows, Py_ssize_t count, Py_ssize_t row_size
) noexcept nogil:
    """Divides `count` scratch rows among the channels."""
    cdef Py_ssize_t height = min(count // strip.count, strip.out.height), c, i
    cdef Slot* first
    strip.most_height = height
    for i in range(height * strip.count):
        strip.slots[i].samples, strip.slots[i].samples_end = rows[i], rows[i] + row_size
        strip.slots[i].next = &strip.slots[i + 1]
    for c in range(strip.count):
        strip.latest[c] = first = strip.slots + c * height
        first[height - 1].next = first
        if strip.channels[c].number < 0:
            memset(first.samples, strip.channels[c].fill, row_size)
            first.is_whole = True


cdef inline void forget_rows(Strip* strip) noexcept nogil:
    """No row of a new band may be compared with bytes that the last band's window held."""
    cdef Py_ssize_t c
    for c in range(strip.count):
        strip.latest[c].size = -1


cdef inline bint holds(const Slot* slot, const Stored* row) noexcept nogil:
    """Whether the row has the slot's bytes. If the slot turns out whole, it has its samples too."""
    if slot.size != row.size:
        return False
    return slot.first == row.first or same_bytes(slot.first, row.first, row.size)


cdef void queue_channel(
    Strip* strip, Py_ssize_t c, const Stored* band, Py_ssize_t height
) noexcept nogil:
    """A plane that equals the one above it, or the channel before it, shares that one's slot."""
    cdef Py_ssize_t count = strip.count, size = 0
    cdef const Stored* row = band + c
    cdef Slot** plane = strip.planes + c
    cdef Slot** waiting = strip.waiting_end
    cdef Slot* latest = strip.latest[c]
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
    strip.latest[c], strip.waiting_end = latest, waiting
    strip.waiting_bytes += size


cdef inline Ahead memory_of_rows(
    const Pixels* out, Py_ssize_t top, Py_ssize_t height
) noexcept nogil:
    cdef size_t first = <size_t>out.start + top * out.row_stride
    if out.row_stride < 0:
        return Ahead(first + (height - 1) * out.row_stride, first - out.row_stride)
    return Ahead(first, first + height * out.row_stride)


cdef void fill_strip(
    sample_t* kind, Strip* strip, const Job* job, Stepper* stepper, const Stored* stored,
    Py_ssize_t top, Py_ssize_t height,
) noexcept nogil:
    """Gives each plane of these rows a slot with its samples, or one that is not whole."""
    cdef Py_ssize_t count = strip.count, c, y
    cdef Slot* slot
    strip.waiting_end, strip.waiting_bytes = strip.waiting, 0
    for c in range(count):
        if strip.channels[c].number < 0:
            for y in range(height):
                strip.planes[y * count + c] = strip.latest[c]
        elif job.rle:
            queue_channel(strip, c, stored, height)
        else:  # a verbatim row is read where it lies
            for y in range(height):
                strip.planes[y * count + c] = slot = strip.latest[c] + y
                slot.samples = <uint8_t*>stored[y * count + c].first
                slot.is_whole = stored[y * count + c].size == job.width * job.bpc
    if strip.waiting_end > strip.waiting:
        stepper.ahead = memory_of_rows(&strip.out, top, height)
        step_slots(
            kind, stepper, strip.waiting, strip.waiting_end - strip.waiting, strip.waiting_bytes,
            low_byte_of(job.bpc, job.big_endian),
        )
