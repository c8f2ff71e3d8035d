# Opens a file, and reads it whole if it is small. None of that needs the GIL.

cimport cython
from cpython.buffer cimport PyBuffer_FillInfo
from libc.errno cimport EINTR, errno

import os
from io import FileIO

from .jobs import SMALL_FILE, TINY_FILE

cdef extern from "Python.h":
    bytes PyUnicode_EncodeFSDefault(object text)
    object PyMemoryView_FromObject(object owner)

cdef extern from "files.h" nogil:
    ctypedef Py_ssize_t Handle
    const bint ON_WINDOWS
    Handle open_for_reading(const char* path)
    void make_ordinary(Handle handle)
    void close_file(Handle handle)
    int64_t size_of_file(Handle handle)
    Py_ssize_t read_at(Handle handle, void* buffer, size_t size, int64_t offset)

cdef enum:
    NOT_OPEN = -1
    NO_CRC = -1

if ON_WINDOWS:
    import msvcrt

cdef int64_t SMALL = SMALL_FILE, TINY = TINY_FILE

cdef struct File:
    const char* path
    Handle handle
    int64_t start  # of the archive member that is wanted, or -1 for the whole file
    int64_t size  # of that; 0 if it is no regular file
    Py_ssize_t header_size  # of a member, whose contents follow its header
    uint32_t header_crc
    int64_t crc  # of a member's contents
    Span contents  # once they have been read
    uint8_t* memory  # the pool's, if this File has come to own its contents


@cython.no_gc
cdef class Contents:
    """Owns the memory that a File was read into, and shows the contents as a buffer."""

    cdef uint8_t* memory
    cdef Span span

    def __dealloc__(self):
        give_back(&self.memory)

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.span.start, self.span.size, 1, flags)


cdef bytes describe_file(File* file, path_or_member):
    """Fills in what is to be opened. The File points into the bytes that this returns."""
    path, file.start, file.crc = path_or_member, -1, NO_CRC
    if not isinstance(path, str):
        path, file.start, file.size, file.header_size, file.header_crc, crc = path.extent
        file.crc = NO_CRC if crc is None else crc
        require(
            0 <= file.start <= MOST_OFFSET and 0 <= file.header_size <= file.size <= MOST_OFFSET,
            "a part of a file",
        )
    cdef bytes encoded = b"\0\0"  # No file has an empty name, so Python gets to word the error.
    try:
        if "\0" not in <str?>path:  # A zero would cut the name short, and so name another file.
            encoded = (
                (path + "\0").encode("utf-16-le", "surrogatepass") if ON_WINDOWS
                else PyUnicode_EncodeFSDefault(path)
            )
    except UnicodeError:
        pass
    file.path = encoded
    return encoded


cdef object handed_over(File* file):
    """Gives Python the contents, or else the open file, or else None."""
    cdef Contents contents
    if file.memory != NULL:
        contents = Contents.__new__(Contents)
        contents.memory, contents.span, file.memory = file.memory, file.contents, NULL
        return PyMemoryView_FromObject(contents)
    if file.handle == NOT_OPEN:
        return None
    make_ordinary(file.handle)
    number = msvcrt.open_osfhandle(file.handle, os.O_NOINHERIT) if ON_WINDOWS else file.handle
    file.handle = NOT_OPEN
    try:
        return FileIO(number)
    except OSError:  # It is a folder. Python opens it again, and so gets to word the error.
        os.close(number)


cdef inline void let_go(File* file) noexcept nogil:
    cdef Handle handle = file.handle
    file.handle = NOT_OPEN
    if handle != NOT_OPEN:
        close_file(handle)


cdef Py_ssize_t read_fully(
    Handle handle, uint8_t* buffer, Py_ssize_t size, int64_t offset
) noexcept nogil:
    """The bytes read, which are fewer than `size` only at the file's end; or -1, with errno."""
    cdef Py_ssize_t done = 0, count
    while done < size:
        count = read_at(handle, buffer + done, size - done, offset + done)
        if count == 0:
            break
        if count > 0:
            done += count
        elif errno != EINTR:
            return -1
    return done


cdef uint8_t* room_for(uint8_t** memory, Py_ssize_t size, bint rounds_up) noexcept nogil:
    """Keeps a thread's memory from file to file, and exchanges it only for more."""
    if memory[0] == NULL or <size_t>size > block_of(memory[0]).capacity:
        give_back(memory)
        memory[0] = borrow(shared_size(size) if rounds_up else size)
    return NULL if memory[0] == NULL else resized(memory[0], size)


cdef uint8_t* read_start(const File* file, Py_ssize_t size, uint8_t** memory) noexcept nogil:
    """Reads a member's header and `size` bytes of contents. Returns those, or NULL on any fault."""
    cdef Py_ssize_t total = file.header_size + size
    cdef uint8_t* first = room_for(memory, total + CACHE_LINE, rounds_up=True)
    if first == NULL:
        return NULL
    first += file.start % CACHE_LINE  # The system copies fastest between equally aligned places.
    if read_fully(file.handle, first, total, file.start) != total:
        return NULL
    if file.header_size and crc_of(Span(first, file.header_size), 0) != file.header_crc:
        return NULL
    return first + file.header_size


cdef void open_and_read(File* file, bint in_part, uint8_t** memory) noexcept nogil:
    """A small file is read into `memory` and closed. Any other stays open."""
    file.handle = open_for_reading(file.path)
    if file.handle == NOT_OPEN:
        return
    if file.start < 0:
        file.start, file.size = 0, max(size_of_file(file.handle), 0)
    if not 0 < file.size <= (TINY if in_part else SMALL):
        return
    cdef Span contents = Span(NULL, file.size - file.header_size)
    contents.start = read_start(file, contents.size, memory)
    if contents.start != NULL and (file.crc == NO_CRC or crc_of(contents, 0) == file.crc):
        file.contents = contents
        let_go(file)
