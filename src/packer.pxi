# Builds an RLE file a band of rows at a time: packs the rows, finds the equal ones, and copies
# them out. A row's `entry` is its index in the file's offset table.

cdef enum:
    HEADER_BYTES = 512
    # Placing or copying this many bytes takes less time than handing the GIL to another thread.
    BRIEF_BYTES = 64 << 10

cdef struct Seen:  # a slot of the hash table
    uint32_t digest
    uint32_t entry  # plus one, because 0 marks an empty slot

cdef struct Band:
    Pixels image  # all of it, not only this band
    Loader loader
    Py_ssize_t top, height, first_channel, channels
    Record* records
    uint8_t* packed
    uint8_t* planes[2 * MOST_PLANES]  # scratch for two rows of the image
    Seen* seen  # NULL unless rows are shared
    size_t mask


cdef inline void put_entry(uint8_t* table, Py_ssize_t entry, uint32_t value) noexcept nogil:
    cdef uint8_t[4] field = [value >> 24, value >> 16 & 255, value >> 8 & 255, value & 255]
    memcpy(table + 4 * entry, field, 4)


cdef inline uint32_t get_entry(Bytes table, Py_ssize_t entry) noexcept nogil:
    cdef Bytes field = table + 4 * entry
    return <uint32_t>field[0] << 24 | field[1] << 16 | field[2] << 8 | field[3]


cdef inline Py_ssize_t entry_in_first_band(const Band* band, Py_ssize_t record) noexcept nogil:
    return record % band.channels * band.image.height + record // band.channels


cdef Bytes samples_of(Band* band, uint8_t** planes, Py_ssize_t entry) noexcept nogil:
    cdef Py_ssize_t channel = entry // band.image.height, y = entry % band.image.height
    cdef Pixels part = channels_from(band.image, channel - channel % MOST_PLANES)
    load_row(planes, &band.loader, &part, y)
    return planes[channel % MOST_PLANES]


cdef bint is_equal(Band* band, const Record* row, Py_ssize_t own, Py_ssize_t other) noexcept nogil:
    cdef Py_ssize_t c = other // band.image.height - band.first_channel
    cdef Py_ssize_t y = other % band.image.height - band.top
    cdef const Record* first
    if 0 <= c < band.channels and 0 <= y < band.height:
        first = band.records + y * band.channels + c
        return first.length == row.length and memcmp(
            band.packed + first.packed_at, band.packed + row.packed_at, row.length
        ) == 0
    # An earlier band's packets are gone, but equal samples give equal packets.
    return memcmp(
        samples_of(band, band.planes, other), samples_of(band, band.planes + MOST_PLANES, own),
        band.image.width * band.loader.bpc,
    ) == 0


cdef inline Py_ssize_t entry_of_equal(Band* band, const Record* row, Py_ssize_t own) noexcept nogil:
    """An earlier row with the same samples, or -1. This row then stands for both in the table."""
    cdef uint32_t digest = row.digest >> 32
    cdef size_t slot = row.digest & band.mask
    cdef Seen* seen = band.seen
    while seen[slot].entry:
        if seen[slot].digest == digest and is_equal(band, row, own, seen[slot].entry - 1):
            break
        slot = (slot + 1) & band.mask
    cdef Py_ssize_t earlier = <Py_ssize_t>seen[slot].entry - 1
    seen[slot] = Seen(digest, own + 1)
    return earlier


cdef inline void copy_overlap(
    Span out, int64_t start, Bytes piece, int64_t offset, int64_t length
) noexcept nogil:
    """`out` is the file from `start` on, and the piece belongs at `offset`."""
    cdef int64_t first = max(offset, start), end = min(offset + length, start + out.size)
    if first < end:
        memcpy(out.start + (first - start), piece + (first - offset), end - first)


cdef class Packer(Held):
    cdef Band band
    cdef Span front  # the header and the tables
    cdef Py_ssize_t most_rows, room, placed
    cdef bint minimal
    cdef readonly int64_t end

    def __init__(
        self, bytes header not None, image, int bpc, Py_ssize_t most_rows, bint minimal,
        bint share,
    ):
        cdef Band* band = &self.band
        require(self.view_count == 0 and len(header) == HEADER_BYTES, "a new Packer and a header")
        band.image, self.minimal = held_image(self, image, &band.loader, bpc), minimal
        cdef int64_t rows = <int64_t>band.image.height * band.image.channels
        require(0 < most_rows <= rows < 1 << 28, "rows that the offsets can reach")
        self.room = packed_size(band.image.width, bpc)
        require(most_rows < (1 << 30) // self.room, "a band that fits in memory")
        self.end = self.front.size = HEADER_BYTES + 8 * rows
        self.front.start = self.zeros(self.front.size)
        memcpy(self.front.start, <Bytes>header, HEADER_BYTES)
        band.packed = self.scratch(most_rows * self.room)
        band.records = <Record*>self.zeros(most_rows * sizeof(Record))
        if share:
            band.mask = 1
            while 2 * band.mask < 3 * <size_t>rows:  # so a third of the slots stay empty
                band.mask = 2 * band.mask + 1
            band.seen = <Seen*>self.zeros((band.mask + 1) * <int64_t>sizeof(Seen))
        if most_rows < rows:
            self.scratch_rows(band.planes, 2 * MOST_PLANES, (band.image.width + ROW_TRAIL) * bpc)
        self.most_rows = most_rows

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.band.packed, self.most_rows * self.room, 1, flags)

    def filler(self, Py_ssize_t size):
        return PyMemoryView_FromObject(self)[:size]

    def compress(self, part, Py_ssize_t first):
        cdef Held held = Held.__new__(Held)
        cdef Compression job
        cdef Pixels pixels = held_image(held, part, &job.loader, self.band.loader.bpc)
        require(
            pixels.width == self.band.image.width
            and 0 <= first <= self.most_rows - <int64_t>pixels.height * pixels.channels,
            "rows of the image that fit in the band",
        )
        job.packed, job.out_next = self.band.packed, self.band.packed + first * self.room
        job.record = self.band.records + first
        job.hashed = self.band.seen != NULL
        compress_part(held, &job, pixels, self.minimal)

    def place(self, Py_ssize_t top, Py_ssize_t height, Py_ssize_t first, Py_ssize_t channels):
        cdef Band* band = &self.band
        cdef Py_ssize_t rows = band.image.height * band.image.channels
        require(
            0 <= top <= band.image.height - height and 0 <= first <= band.image.channels - channels
            and height > 0 and channels > 0
            and height * channels <= min(self.most_rows, rows - self.placed),
            "a band inside the image",
        )
        band.top, band.height, band.first_channel, band.channels = top, height, first, channels
        self.placed += height * channels
        if height * channels * self.room <= BRIEF_BYTES:
            self.place_rows()
        else:
            with nogil:
                self.place_rows()

    cdef void place_rows(self) noexcept nogil:
        cdef Band* band = &self.band
        cdef Py_ssize_t rows = band.image.height * band.image.channels, c, y, own, equal
        cdef uint8_t* tables = self.front.start + HEADER_BYTES
        cdef int64_t end = self.end
        cdef Record* row
        for c in range(band.channels):
            for y in range(band.height):
                row = band.records + y * band.channels + c
                own = (band.first_channel + c) * band.image.height + band.top + y
                equal = entry_of_equal(band, row, own) if band.seen != NULL else -1
                if equal >= 0:
                    row.offset = -1
                    memcpy(tables + 4 * own, tables + 4 * equal, 4)
                else:
                    row.offset = end
                    put_entry(tables, own, end)
                    end += row.length
                put_entry(tables, rows + own, row.length)
        self.end = end
        if band.loader.bpc == 2 and band.image.height > 1 and band.top == band.first_channel == 0:
            self.make_an_offset_fall(tables)

    cdef void make_an_offset_fall(self, uint8_t* tables) noexcept nogil:
        """The reference says why. The band's records are in the order that Blender reads them."""
        cdef Band* band = &self.band
        cdef Record* first = band.records
        cdef Py_ssize_t count = band.height * band.channels, i, entry
        cdef uint32_t offset, before = 0
        for i in range(count):
            offset = get_entry(tables, entry_in_first_band(band, i))
            if offset < before:
                return
            before = offset
        if count > 1 and get_entry(tables, entry_in_first_band(band, 1)) == first.offset:
            band.records[1].offset = first.offset
        else:
            self.end -= first.length
            for i in range(1, count):
                entry = entry_in_first_band(band, i)
                put_entry(tables, entry, get_entry(tables, entry) - first.length)
                if band.records[i].offset >= 0:
                    band.records[i].offset -= first.length
        first.offset = self.end
        put_entry(tables, 0, self.end)
        self.end += first.length

    def copy(self, int64_t start, out):
        cdef Held held = Held.__new__(Held)
        cdef Span part = held.span(out, True)
        require(0 <= start <= MOST_OFFSET, "a start inside a file")
        if part.size <= BRIEF_BYTES:
            self.copy_rows(start, part)
        else:
            with nogil:
                self.copy_rows(start, part)

    cdef void copy_rows(self, int64_t start, Span part) noexcept nogil:
        cdef int64_t filled = max(0, min(self.end - start, part.size))
        cdef const Record* row
        cdef Py_ssize_t i
        copy_overlap(part, start, self.front.start, 0, self.front.size)
        for i in range(self.band.height * self.band.channels):
            row = self.band.records + i
            if row.offset >= 0:
                copy_overlap(part, start, self.band.packed + row.packed_at, row.offset, row.length)
        memset(part.start + filled, 0, part.size - filled)
