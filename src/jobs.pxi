# One job of `expand`, from Python's values to a struct whose every size has been checked.

from cpython.ref cimport PyObject
from cpython.tuple cimport PyTuple_GetItem

cdef enum Origin:  # of a job's bytes
    BUFFER
    DESCRIPTOR
    CALLBACK

cdef struct Steps:  # a range
    Py_ssize_t start, step

cdef struct Channel:
    int number  # in the file; negative for one that is all fill
    uint8_t fill
    bint is_repeat  # asked for before, so its faults are not counted again

cdef struct Tally:  # the rows in one bad state: how many, and the first
    int64_t count
    int channel, row

cdef struct Sum:  # the CRC of a piece of a zip member
    int64_t start, size
    uint32_t crc

cdef enum:  # Room for sums. Pieces that are past it go without, and are read again.
    LEAST_SUMS = 64
    BYTES_PER_SUM = 32 << 10

cdef struct Job:
    Origin origin
    Span buffer
    bint is_in_cache  # The buffer has just been read from a file.
    Handle handle
    int error  # the errno of a read that failed. Nothing more is read after it
    int64_t base, size  # where the image begins in the descriptor's file, and how much it may take
    Sum* sums  # of what has been read from the descriptor
    Py_ssize_t sum_count, most_sums
    PyObject* callback
    PyObject* scratch_owner  # of the memory that a callback fills

    Py_ssize_t width, height, stored_channels, bpc
    Py_ssize_t span  # the most bytes that a row can use
    bint big_endian, rle
    int64_t first_byte  # of verbatim rows
    Bytes starts, lengths  # of RLE rows

    Steps rows, columns
    Channel* channels
    Py_ssize_t channel_count
    Levels levels
    bint to_grey
    Palette palette
    Pixels out
    Tally faults[CUT + 1]


@cython.no_gc
cdef class HeldJob(Held):
    """A Job, and what it points to."""

    cdef Job job
    cdef object data

    cdef int take(self, tuple parts) except -1:
        cdef Job* job = &self.job
        self.data, tables, first_byte, geometry, selection, out = parts
        cdef ArrayView view = view_of(self, out, 0)
        cdef Span table = self.span(tables, False)
        job.out = pixels_of(&view, view.start, False)
        cdef int64_t table_size = self.take_plan(geometry, table.size > 0, first_byte, selection)
        require(table.size == table_size, "two entries for each row")
        job.starts, job.lengths = table.start, table.start + table.size // 2
        return self.take_data()

    cdef int take_data(self) except -1:
        cdef Job* job = &self.job
        if isinstance(self.data, tuple):
            number, job.base, job.size, _ = self.data
            job.origin = DESCRIPTOR
            job.handle = msvcrt.get_osfhandle(number) if ON_WINDOWS else number
            require(0 <= job.base <= MOST_OFFSET and job.size >= 0, "a part of a file")
        elif callable(self.data):
            job.origin, job.callback = CALLBACK, <PyObject*>self.data
        else:
            job.origin, job.buffer = BUFFER, self.span(self.data, False)
        return 0

    cdef int64_t take_plan(self, geometry, bint rle, int64_t first_byte, selection) except -1:
        """Takes all that does not depend on the file's bytes. Returns the size of its tables."""
        cdef Job* job = &self.job
        job.width, job.height = field(geometry, 0), field(geometry, 1)
        job.stored_channels, job.bpc = field(geometry, 2), field(geometry, 3)
        job.big_endian, job.rle, job.first_byte = field(geometry, 4), rle, first_byte
        require(job.bpc in (1, 2), "a BPC of 1 or 2")
        require(
            0 < job.width <= MOST_SIDE and 0 < job.height <= MOST_SIDE and job.out.width > 0
            and 0 < job.stored_channels <= MOST_SIDE and 0 <= first_byte <= MOST_OFFSET,
            "sizes that the format can hold",
        )
        # RLE at its worst takes two samples to give one.
        job.span = job.width * job.bpc * (2 if rle else 1)
        job.rows = steps_of(field(selection, 0), job.out.height, job.height)
        job.columns = steps_of(field(selection, 1), job.out.width, job.width)
        self.take_channels(field(selection, 2), field(selection, 3), job.stored_channels)
        self.take_colors(field(selection, 4), field(selection, 5), field(selection, 6))
        return <int64_t>8 * job.height * job.stored_channels if rle else 0

    cdef int take_channels(self, tuple numbers, bytes fills, Py_ssize_t channels) except -1:
        cdef Py_ssize_t i, count = len(numbers)
        cdef int number
        require(count == len(fills), "a fill for each channel")
        self.job.channel_count = count
        self.job.channels = <Channel*>self.scratch(count * sizeof(Channel) + channels)
        cdef uint8_t* seen = <uint8_t*>(self.job.channels + count)
        cdef Bytes fill_bytes = fills
        memset(seen, False, channels)
        for i in range(count):
            number = numbers[i]
            require(number < channels, "channels that the file has")
            self.job.channels[i] = Channel(number, fill_bytes[i], number >= 0 and seen[number])
            if number >= 0:
                seen[number] = True
        return 0

    cdef int take_colors(self, levels, bint to_grey, palette) except -1:
        cdef Job* job = &self.job
        cdef int64_t low, high, known, full = (1 << 8 * job.bpc) - 1
        cdef Span pixels
        job.to_grey = to_grey
        if levels is not None:
            low, high = levels
            require(0 <= low < high <= full, "levels that the samples can have")
            job.levels = levels_for(low, high - low, full)
        if palette is not None:
            pixels = self.span(field(palette, 0), False)
            known = pixels.size // max(1, job.out.channels * job.out.itemsize) - 2
            require(job.channel_count == 1 and 0 <= known <= full + 1, "indices and their pixels")
            job.palette = Palette(pixels.start, known, field(palette, 1), 0, 0)
        elif to_grey:
            require(2 < job.channel_count == job.out.channels + 2 <= MOST_PLANES, "RGB or RGBA")
        else:
            require(job.channel_count == job.out.channels, "the array's number of channels")
        return 0

    cdef list report(self):
        """Returns the faults, or raises the error of a read."""
        if self.job.error:
            raise OSError(self.job.error, os.strerror(self.job.error))
        cdef Tally* found = self.job.faults
        cdef list faults = [
            Fault(state, found[state].channel, found[state].row, found[state].count)
            for state in range(NO_DATA, CUT + 1) if found[state].count
        ]
        if self.job.palette.strays:
            faults.append(Strays(self.job.palette.strays, self.job.palette.highest))
        return faults


cdef inline object field(value, Py_ssize_t index):
    """`value[index]`, which for a named tuple would look up a method and call it."""
    return <object>PyTuple_GetItem(value, index)


cdef Steps steps_of(numbers, Py_ssize_t count, Py_ssize_t size) except *:
    """A range of `count` numbers, all below `size`."""
    cdef Steps steps = Steps(numbers.start, numbers.step if count > 1 else 1)
    require(
        len(numbers) == count <= size and 0 <= steps.start < size and -size <= steps.step <= size
        and 0 <= steps.start + <int64_t>(count - 1) * steps.step < size,
        "rows and columns that the file has, as many as the array has",
    )
    return steps


cdef inline void follow_file_order(Job* job) noexcept nogil:
    """Fills the array from its last row: a system reads ahead only in a file read forwards."""
    if job.rows.step > 0 or job.origin == BUFFER:
        return
    cdef Py_ssize_t last = job.out.height - 1
    job.rows = Steps(job.rows.start + last * job.rows.step, -job.rows.step)
    job.out.start += last * job.out.row_stride
    job.out.row_stride = -job.out.row_stride


cdef inline bint is_sound(const Job* job) noexcept nogil:
    cdef int state
    for state in range(NO_DATA, CUT + 1):
        if job.faults[state].count:
            return False
    return not job.palette.strays and not job.error


cdef inline void add_sum(Job* job, int64_t offset, Span piece) noexcept nogil:
    if job.sum_count < job.most_sums:
        job.sums[job.sum_count] = Sum(offset, piece.size, crc_of(piece, 0))
        job.sum_count += 1


cdef inline void count_fault(
    Job* job, RowState state, const Channel* channel, int row
) noexcept nogil:
    cdef Tally* tally = &job.faults[<int>state]
    if channel.is_repeat:
        return
    if (tally.count == 0 or channel.number < tally.channel
            or (channel.number == tally.channel and row < tally.row)):
        tally.channel, tally.row = channel.number, row
    tally.count += 1
