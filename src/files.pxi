# Opens a group of files and reads the small ones, without taking the GIL in between.

cimport cython
from cpython.buffer cimport PyBuffer_FillInfo
from libc.errno cimport EINTR, errno
from libc.stdlib cimport free, malloc

cdef extern from "Python.h":
    bytes PyUnicode_EncodeFSDefault(object text)
    object PyMemoryView_FromObject(object owner)

cdef extern from "files.h" nogil:
    int open_for_reading(const char* path)
    void close_file(int descriptor)
    int64_t seek_to_end(int descriptor)
    Py_ssize_t read_at(int descriptor, void* buffer, size_t size, int64_t offset)
    int64_t milliseconds()

cdef struct File:
    const char* path
    int descriptor  # -1 unless the file is open
    int64_t start  # of the part that is wanted, or -1 for all
    int64_t size  # of that; 0 if it is no regular file
    Py_ssize_t header_size  # of a part, whose contents follow it
    uint32_t header_crc
    int64_t crc  # of its contents, or -1
    uint8_t* block  # NULL unless the file was read
    uint8_t* first  # of the bytes that were read, inside the block
    File* next  # of the same call


@cython.no_gc
cdef class OpenFile:
    """Owns what a File holds, and shows its contents as a buffer."""

    cdef File file
    cdef bytes path

    def __cinit__(self):
        self.file.descriptor = -1

    def __dealloc__(self):
        free(self.file.block)
        let_go(&self.file)

    def __getbuffer__(self, Py_buffer* view, int flags):
        require(self.file.block != NULL, "a file that was read")
        cdef Span contents = contents_of(&self.file)
        PyBuffer_FillInfo(view, self, contents.start, contents.size, 1, flags)

    @property
    def number(self):
        return self.file.descriptor

    @property
    def size(self):
        return self.file.size

    @cython.critical_section
    def close(self):
        let_go(&self.file)

    cdef int take(self, place) except -1:
        cdef File* file = &self.file
        path, file.start, file.crc = place, -1, -1
        if not isinstance(place, str):
            path, file.start, file.size, file.header_size, file.header_crc, crc = place.extent
            file.crc = -1 if crc is None else crc
            require(file.start >= 0 and 0 <= file.header_size <= file.size, "a part of a file")
        try:
            self.path = PyUnicode_EncodeFSDefault(path)
        except UnicodeError:
            self.path = b""
        # A zero byte would cut the name short, and so name another file.
        if <Py_ssize_t>strlen(self.path) != len(self.path):
            self.path = b""
        self.file.path = self.path
        return 0


cdef inline Span contents_of(const File* file) noexcept nogil:
    return Span(file.first + file.header_size, file.size - file.header_size)


cdef inline bint has_its_crcs(const File* file) noexcept nogil:
    if crc_of(Span(file.first, file.header_size), 0) != file.header_crc:
        return False
    return file.crc < 0 or crc_of(contents_of(file), 0) == file.crc


cdef inline void let_go(File* file) noexcept nogil:
    if file.descriptor >= 0:
        close_file(file.descriptor)
    file.descriptor = -1


cdef Py_ssize_t read_fully(
    int descriptor, uint8_t* buffer, Py_ssize_t size, int64_t offset
) noexcept nogil:
    """The bytes read, which are fewer than `size` only at the file's end; or -1, with errno."""
    cdef Py_ssize_t done = 0, count
    while done < size:
        count = read_at(descriptor, buffer + done, size - done, offset + done)
        if count == 0:
            break
        if count > 0:
            done += count
        elif errno != EINTR:
            return -1
    return done


cdef void read_if_small(File* file, Py_ssize_t small) noexcept nogil:
    if file.start < 0:
        # Seeking gives the size in a third of the time that fstat takes, and fails on a pipe.
        file.start, file.size = 0, max(seek_to_end(file.descriptor), 0)
    if not 0 < file.size <= small:
        return
    cdef uint8_t* block = <uint8_t*>malloc(file.size + 2 * CACHE_LINE)
    if block == NULL:
        return
    file.first = aligned(block) + file.start % CACHE_LINE  # as a window is, for the copy
    cdef Py_ssize_t count = read_fully(file.descriptor, file.first, file.size, file.start)
    if count == file.size and has_its_crcs(file):
        let_go(file)
        file.block = block
    else:
        free(block)


def read_files(list places not None, Py_ssize_t small, Py_ssize_t budget, int64_t most_ms):
    cdef File* file = NULL
    cdef File** link = &file
    cdef OpenFile opened
    cdef list results = []
    for place in places:
        opened = OpenFile.__new__(OpenFile)
        opened.take(place)
        results.append(opened)
        link[0] = &opened.file
        link = &opened.file.next

    cdef int64_t deadline = milliseconds() + most_ms if budget > 0 else 0
    cdef Py_ssize_t done = 0, i
    with nogil:
        while file != NULL and (done == 0 or (budget > 0 and milliseconds() < deadline)):
            file.descriptor = open_for_reading(file.path)
            if file.descriptor >= 0:
                read_if_small(file, min(small, budget) if done else small)
            if file.descriptor >= 0 and file.size > 0 and done > 0:
                let_go(file)
                break
            budget = budget - file.size if file.block != NULL else 0
            file = file.next
            done += 1

    if file != NULL:
        del results[done:]
    for i in range(done):
        opened = results[i]
        if opened.file.block != NULL:
            results[i] = PyMemoryView_FromObject(opened)
        elif opened.file.descriptor < 0:
            results[i] = None
    return results
