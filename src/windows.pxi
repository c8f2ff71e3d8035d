# Brings a band of stored rows into memory. Rows in a buffer are there already. For a file, the
# tables tell which stretches the band needs, and those are read into a window that stays in cache.
# So planes, interleaved channels, shared rows and any other order are all read about once.

cdef extern from "string.h" nogil:
    char* strerror(int number)

cdef extern from "window_sizes.h":
    enum:
        WINDOW_BYTES  # a band ends once it holds this much
        WINDOW_ROWS  # or this many rows
        BUFFER_ROWS  # of a band in a buffer, which only spreads the cost of a call
        MOST_GAP  # a longer gap between two rows costs more to read than a system call

cdef enum:
    MOST_STRETCHES = 24
    # In place of a row's start:
    NO_ROW = -1  # the table says 0
    ALL_FILL = -2  # the channel is not from the file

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
    uint8_t* memory
    Stretch stretches[MOST_STRETCHES]
    int count
    Py_ssize_t wanted, used  # the bytes of the band's rows, and of its stretches


cdef inline Py_ssize_t span_of(const Job* job) noexcept nogil:
    """The most bytes that a row can use. RLE at its worst takes two samples to give one."""
    return job.width * job.bpc * (2 if job.rle else 1)


cdef inline Py_ssize_t window_size(Py_ssize_t span) noexcept nogil:
    """A band can pass WINDOW_BYTES by one row of each plane. The rest is for fast steps."""
    cdef Py_ssize_t most_read = WINDOW_BYTES + MOST_PLANES * (span + MOST_GAP)
    return most_read + MOST_STRETCHES * CACHE_LINE + span + 2 * MARGIN


cdef inline uint32_t table_entry(Bytes table, Py_ssize_t index, bint big_endian) noexcept nogil:
    cdef Bytes at = table + 4 * index
    if big_endian:
        return <uint32_t>at[0] << 24 | <uint32_t>at[1] << 16 | <uint32_t>at[2] << 8 | at[3]
    return <uint32_t>at[3] << 24 | <uint32_t>at[2] << 16 | <uint32_t>at[1] << 8 | at[0]


cdef inline int64_t start_of(const Job* job, int channel, Py_ssize_t row) noexcept nogil:
    cdef int64_t index = <int64_t>channel * job.height + row, start
    if channel < 0:
        return ALL_FILL
    if not job.rle:
        return job.first_byte + index * job.width * job.bpc
    start = table_entry(job.starts, index, job.big_endian)
    return start if start else NO_ROW


cdef inline Py_ssize_t likely_size(const Job* job, int channel, Py_ssize_t row) noexcept nogil:
    """Many writers get the lengths wrong, so they only guide the reads."""
    cdef Py_ssize_t span = span_of(job)
    if not job.rle:
        return span
    cdef int64_t length = table_entry(job.lengths, channel * job.height + row, job.big_endian)
    cdef bint is_possible = length <= span <= length * MOST_COUNT
    return length if is_possible else span


cdef Py_ssize_t fetch(
    const Job* job, uint8_t* memory, Py_ssize_t size, int64_t offset
) except -1 nogil:
    """Copies bytes of the file. Gives fewer than `size` only at its end."""
    cdef Py_ssize_t count
    cdef int error
    if job.origin == BUFFER:
        count = max(0, min(job.buffer.size - offset, size))
        if count:
            memcpy(memory, job.buffer.start + offset, count)
        return count
    if job.origin == CALLBACK:
        with gil:
            return fetch_from_python(<object>job.data, memory, size, offset)
    count = read_fully(job.descriptor, memory, size, job.base + offset)
    if count < 0:
        error = errno
        with gil:
            raise OSError(error, strerror(error).decode("latin-1"), (<tuple>job.data)[2])
    return count


cdef Py_ssize_t fetch_from_python(read, uint8_t* memory, Py_ssize_t size, int64_t offset) except -1:
    cdef Held held = Held.__new__(Held)
    cdef Span given = held.span(read(offset, size), False)
    require(given.size <= size, "a callback that gives no more than it is asked for")
    if given.size:
        memcpy(memory, given.start, given.size)
    return given.size


cdef inline int join_stretch(Window* window, int64_t start, Py_ssize_t size) noexcept nogil:
    """Makes a stretch cover the row, and returns its number."""
    window.wanted += size
    # Gaps may at most double what is read, or a file in random order would be read over and over.
    cdef Py_ssize_t gap = min(2 * window.wanted - window.used - size, MOST_GAP)
    cdef int64_t end = start + size
    cdef Stretch* stretch
    cdef int number
    for number in range(window.count):
        stretch = &window.stretches[number]
        if start <= stretch.end + gap and end >= stretch.start - gap:
            start, end = min(start, stretch.start), max(end, stretch.end)
            window.used += (end - start) - (stretch.end - stretch.start)
            stretch.start, stretch.end = start, end
            return number
    window.stretches[window.count] = Stretch(start, end, NULL, 0)
    window.used += size
    window.count += 1
    return window.count - 1


cdef Py_ssize_t band_in_window(
    const Job* job, Window* window, Stored* band, const Channel* channels, int count,
    Py_ssize_t top,
) except -1 nogil:
    """Reads rows from `top` on, `count` channels of each, and returns how many."""
    cdef Py_ssize_t height = 0, most = min(WINDOW_ROWS // count, job.out.height - top), row, at
    cdef Stored* stored = band
    cdef Stretch* stretch
    cdef int c, i
    window.count = window.wanted = window.used = 0
    while height < most and window.used < WINDOW_BYTES and window.count + count <= MOST_STRETCHES:
        row = job.rows.start + (top + height) * job.rows.step
        for c in range(count):
            stored.start = start_of(job, channels[c].number, row)
            if stored.start >= 0:
                stored.size = likely_size(job, channels[c].number, row)
                stored.stretch = join_stretch(window, stored.start, stored.size)
            stored += 1
        height += 1

    cdef uint8_t* memory = window.memory
    for i in range(window.count):
        stretch = &window.stretches[i]
        # The system copies fastest between equally aligned places: on AMD's Zen, up to six times.
        memory += <size_t>(job.base + stretch.start - <size_t>memory) % CACHE_LINE
        stretch.memory = memory
        stretch.count = fetch(job, memory, stretch.end - stretch.start, stretch.start)
        memory += stretch.end - stretch.start

    for i in range(height * count):
        stored = &band[i]
        if stored.start < 0:
            stored.first, stored.size = TERMINATORS, 0
            continue
        stretch = &window.stretches[stored.stretch]
        at = stored.start - stretch.start
        stored.first = stretch.memory + at
        stored.size = max(0, min(stored.size, stretch.count - at))
    return height


cdef inline Py_ssize_t tail_size(Py_ssize_t span) noexcept nogil:
    return 2 * (span + 2 * MARGIN)


cdef inline int64_t copy_tail(const Job* job, uint8_t* tail) except -1 nogil:
    """Rows near the end of a buffer are read from a copy, which has room after it for fast steps.

    Returns the offset at which the copy starts.
    """
    cdef Py_ssize_t near = span_of(job) + 2 * MARGIN if job.rle else 0
    cdef int64_t start = max(0, job.buffer.size - near)
    fetch(job, tail, near, start)
    return start


cdef Py_ssize_t band_in_buffer(
    const Job* shared, Bytes tail, int64_t tail_start, Stored* band, const Channel* channels,
    int count, Py_ssize_t top,
) noexcept nogil:
    """Finds rows from `top` on, `count` channels of each, and returns how many."""
    cdef Job job = shared[0]  # a copy that no store can alias, so it stays in registers
    cdef Py_ssize_t height = min(BUFFER_ROWS // count, job.out.height - top), y, row
    cdef Stored* stored
    cdef int64_t start
    cdef int c, channel
    for c in range(count):
        channel = channels[c].number
        for y in range(height):
            stored, row = &band[y * count + c], job.rows.start + (top + y) * job.rows.step
            stored.start = start = start_of(&job, channel, row)
            stored.size = likely_size(&job, channel, row) if start >= 0 else 0
            if not rarely(start < 0 or start >= tail_start):
                stored.first = job.buffer.start + start
            elif 0 <= start < job.buffer.size:
                stored.first = tail + (start - tail_start)
            else:
                stored.first = TERMINATORS
            stored.size = max(0, min(stored.size, job.buffer.size - start))
    return height
