# Brings a band of stored rows into memory. Rows in a buffer are there already. For a file, the
# tables tell which stretches the band needs, and those are read into a window that stays in cache.
# So planes, interleaved channels, shared rows and any other order are all read about once.

cdef extern from "window_sizes.h":
    enum:
        WINDOW_BYTES  # a band ends once it holds this much
        WINDOW_ROWS  # or this many rows
        BUFFER_ROWS  # of a band in a buffer, which only spreads the cost of a call
        MOST_GAP  # a longer gap between two rows costs more to read than a system call

cdef enum:
    MOST_STRETCHES = 24
    NO_ROW = -1  # in place of a start that the table gives as 0

cdef struct Stored:  # one row of one channel
    int64_t start  # in the file
    Bytes first  # in memory: a span and a MARGIN that can be read, or else TERMINATORS
    int size  # the row's bytes, as far as the table and the end of the file tell
    int stretch

cdef struct Stretch:
    int64_t start, end
    uint8_t* memory
    Py_ssize_t count  # of bytes that were there to read

cdef struct Window:
    Stored* band  # by row, then by channel
    uint8_t* memory  # a file's window, or a copy of a buffer's tail
    int64_t tail_start
    Stretch stretches[MOST_STRETCHES]
    int stretch_count
    Py_ssize_t wanted, used  # the bytes of the band's rows, and of its stretches
    int64_t blocks  # that the thread had read from a disk when the job began
    Py_ssize_t asked  # rows of the result, for which the system has been asked


@cython.no_gc
cdef class Loan:
    """Scratch memory as a buffer for a callback to fill. A traceback can keep it past the call."""

    cdef object owner
    cdef Span span

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.span.start, self.span.size, 0, flags)


cdef inline Py_ssize_t window_size(Py_ssize_t span) noexcept nogil:
    """A band can pass WINDOW_BYTES by one row of each plane. The rest is for steps."""
    cdef Py_ssize_t most_read = WINDOW_BYTES + MOST_PLANES * (span + MOST_GAP)
    return most_read + MOST_STRETCHES * CACHE_LINE + span + 2 * MARGIN


cdef inline uint32_t table_entry(Bytes table, Py_ssize_t index, bint big_endian) noexcept nogil:
    cdef Bytes at = table + 4 * index
    if big_endian:
        return <uint32_t>at[0] << 24 | <uint32_t>at[1] << 16 | <uint32_t>at[2] << 8 | at[3]
    return <uint32_t>at[3] << 24 | <uint32_t>at[2] << 16 | <uint32_t>at[1] << 8 | at[0]


cdef inline int64_t place_of(const Job* job, int channel, Py_ssize_t y) noexcept nogil:
    """Where in the tables row y of the result is."""
    return <int64_t>channel * job.height + job.rows.start + y * job.rows.step


cdef inline int64_t start_of(const Job* job, int64_t place) noexcept nogil:
    if not job.rle:
        return job.first_byte + place * job.span
    cdef int64_t start = table_entry(job.starts, place, job.big_endian)
    return start if start else NO_ROW


cdef inline Py_ssize_t likely_size(const Job* job, int64_t place) noexcept nogil:
    """Many writers get the lengths wrong, so they only guide the reads."""
    cdef int64_t length = table_entry(job.lengths, place, job.big_endian) if job.rle else 0
    return length if job.span // MOST_COUNT < length <= job.span else job.span


cdef Py_ssize_t fetch(Job* job, uint8_t* memory, Py_ssize_t size, int64_t offset) except -1 nogil:
    """Copies bytes of the file. Gives fewer than `size` only at its end, or after an error.

    Only a callback can raise an exception, here or in any function that calls this one.
    """
    cdef Py_ssize_t count
    if job.origin == BUFFER:
        count = max(0, min(job.buffer.size - offset, size))
        if count:
            memcpy(memory, job.buffer.start + offset, count)
        return count
    if job.origin == CALLBACK:
        with gil:
            return fetch_from_python(job, Span(memory, size), offset)
    size = 0 if job.error else max(0, min(job.size - offset, size))
    count = read_fully(job.handle, memory, size, job.base + offset)
    if count < 0:
        job.error = errno
    return max(count, 0)


cdef Py_ssize_t fetch_from_python(const Job* job, Span memory, int64_t offset) except -1:
    cdef Loan loan = Loan.__new__(Loan)
    loan.owner, loan.span = <object>job.scratch_owner, memory
    cdef Py_ssize_t count = (<object>job.callback)(offset, PyMemoryView_FromObject(loan))
    require(0 <= count <= memory.size, "a callback that gives no more than it is asked for")
    return count


cdef inline int join_stretch(Window* window, int64_t start, Py_ssize_t size) noexcept nogil:
    """Makes a stretch cover the row, and returns its number."""
    window.wanted += size
    # Gaps may at most double what is read, or a file in random order would be read over and over.
    cdef Py_ssize_t gap = min(2 * window.wanted - window.used - size, MOST_GAP)
    cdef int64_t end = start + size
    cdef Stretch* stretch
    cdef int number
    for number in range(window.stretch_count):
        stretch = &window.stretches[number]
        if start <= stretch.end + gap and end >= stretch.start - gap:
            start, end = min(start, stretch.start), max(end, stretch.end)
            window.used += (end - start) - (stretch.end - stretch.start)
            stretch.start, stretch.end = start, end
            return number
    window.stretches[window.stretch_count] = Stretch(start, end, NULL, 0)
    window.used += size
    window.stretch_count += 1
    return window.stretch_count - 1


cdef void ask_for_rows(
    Window* window, const Job* job, const Channel* channels, int count, Py_ssize_t top
) noexcept nogil:
    """The system cannot guess the order of the reads, which alternate between the channels."""
    cdef Py_ssize_t end = min(job.out.height, top + MOST_ASKED // (job.span * count)), y
    cdef int64_t firsts[MOST_PLANES]
    cdef int64_t ends[MOST_PLANES]
    cdef int64_t place, start, stop
    cdef int c
    for c in range(count):
        firsts[c] = ends[c] = 0
    for y in range(max(top, window.asked), end):
        for c in range(count):
            place = place_of(job, channels[c].number, y)
            start = start_of(job, place) if channels[c].number >= 0 else NO_ROW
            if not 0 <= start < job.size:
                continue
            stop = min(start + likely_size(job, place), job.size)
            if start > ends[c] + MOST_GAP or stop < firsts[c] - MOST_GAP or not ends[c] or (
                max(stop, ends[c]) - min(start, firsts[c]) > REQUEST_BYTES
            ):
                ask_for(job.handle, job.base + firsts[c], job.base + ends[c])
                firsts[c], ends[c] = start, stop
            firsts[c], ends[c] = min(start, firsts[c]), max(stop, ends[c])
    for c in range(count):
        ask_for(job.handle, job.base + firsts[c], job.base + ends[c])
    window.asked = end


cdef Py_ssize_t band_in_window(
    Window* window, Job* job, const Channel* channels, int count, Py_ssize_t top
) except -1 nogil:
    cdef Py_ssize_t height = 0, most = min(WINDOW_ROWS // count, job.out.height - top), at
    cdef Stored* stored = window.band
    cdef Stretch* stretch
    cdef int64_t place
    cdef int c, i
    window.stretch_count = window.wanted = window.used = 0
    while (height < most and window.used < WINDOW_BYTES
           and window.stretch_count + count <= MOST_STRETCHES):
        for c in range(count):
            place = place_of(job, channels[c].number, top + height)
            stored.start = start_of(job, place) if channels[c].number >= 0 else NO_ROW
            if stored.start != NO_ROW:
                stored.size = likely_size(job, place)
                stored.stretch = join_stretch(window, stored.start, stored.size)
            stored += 1
        height += 1

    cdef uint8_t* memory = window.memory
    for i in range(window.stretch_count):
        stretch = &window.stretches[i]
        # The system copies fastest between equally aligned places: on AMD's Zen, up to six times.
        memory += <size_t>(job.base + stretch.start - <size_t>memory) % CACHE_LINE
        stretch.memory = memory
        stretch.count = fetch(job, memory, stretch.end - stretch.start, stretch.start)
        if i == 0 and job.origin == DESCRIPTOR and blocks_read() != window.blocks:
            ask_for_rows(window, job, channels, count, top)
        add_sum(job, stretch.start, Span(memory, stretch.count))
        memory += stretch.end - stretch.start

    for i in range(height * count):
        stored = &window.band[i]
        if stored.start == NO_ROW:
            stored.first, stored.size = TERMINATORS, 0
            continue
        stretch = &window.stretches[stored.stretch]
        at = stored.start - stretch.start
        stored.first = stretch.memory + at
        stored.size = max(0, min(stored.size, stretch.count - at))
    return height


cdef inline Py_ssize_t tail_size(Py_ssize_t span) noexcept nogil:
    return 2 * (span + 2 * MARGIN)


cdef inline int prepare_window(Window* window, Job* job) except -1 nogil:
    """Rows near the end of a buffer are read from a copy, which has room after it for steps."""
    cdef Py_ssize_t near = job.span + 2 * MARGIN
    window.blocks = blocks_read() if job.origin == DESCRIPTOR else 0
    if job.origin == BUFFER:
        window.tail_start = max(0, job.buffer.size - near)
        fetch(job, window.memory, near, window.tail_start)
    return 0


cdef inline void find_in_buffer(
    Stored* stored, const Window* window, const Job* job, int64_t place, int64_t tail_start
) noexcept nogil:
    cdef int64_t start = start_of(job, place)
    stored.size = likely_size(job, place)
    if not rarely(<uint64_t>start >= <uint64_t>tail_start):  # NO_ROW wraps round
        stored.first = job.buffer.start + start
    elif start != NO_ROW and start < job.buffer.size:
        stored.first = window.memory + (start - tail_start)
        stored.size = min(stored.size, job.buffer.size - start)
    else:
        stored.first, stored.size = TERMINATORS, 0


cdef void channel_in_buffer(
    Stored* stored, Stored* end, int count, const Window* window, const Job* shared, int64_t place
) noexcept nogil:
    cdef Job job = shared[0]  # a copy that no store can alias, so it stays in registers
    cdef int64_t tail_start = window.tail_start
    while stored < end:
        find_in_buffer(stored, window, &job, place, tail_start)
        stored += count
        place += job.rows.step


cdef inline Py_ssize_t band_in_buffer(
    Window* window, const Job* job, const Channel* channels, int count, Py_ssize_t top
) noexcept nogil:
    cdef Py_ssize_t height = min(BUFFER_ROWS // count, job.out.height - top), c
    for c in range(count):
        if channels[c].number >= 0:
            channel_in_buffer(
                window.band + c, window.band + height * count, count, window, job,
                place_of(job, channels[c].number, top),
            )
    return height


cdef inline Py_ssize_t next_band(
    Window* window, Job* job, const Channel* channels, int count, Py_ssize_t top
) except -1 nogil:
    """Finds rows from `top` on, `count` channels of each, and returns how many."""
    if job.origin == BUFFER:
        return band_in_buffer(window, job, channels, count, top)
    return band_in_window(window, job, channels, count, top)
