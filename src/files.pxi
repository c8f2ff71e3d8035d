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

cdef enum:
    MOST_MILLISECONDS = 10

cdef struct File:
    const char* path
    int descriptor  # -1 unless the file is still open
    int64_t size  # 0 or less if it is no regular file
    uint8_t* block  # NULL unless the file was read
    uint8_t* contents  # inside the block
    File* next  # of the same call


@cython.no_gc
cdef class OpenedFile:
    """Owns what a File holds, and shows its contents as a buffer."""

    cdef File file
    cdef bytes path

    def __dealloc__(self):
        free(self.file.block)

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.file.contents, self.file.size, 1, flags)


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
    # Seeking gives the size in a third of the time that fstat takes, and fails on a pipe.
    file.size = seek_to_end(file.descriptor)
    if not 0 < file.size <= small:
        return
    cdef uint8_t* block = <uint8_t*>malloc(file.size + CACHE_LINE)
    if block == NULL:
        return
    file.contents = aligned(block)  # as a window is, for the system's copy
    if read_fully(file.descriptor, file.contents, file.size, 0) == file.size:
        close_file(file.descriptor)
        file.descriptor, file.block = -1, block
    else:
        free(block)


def read_files(list paths not None, Py_ssize_t small, Py_ssize_t budget):
    cdef File* file = NULL
    cdef File** link = &file
    cdef OpenedFile opened
    cdef list results = []
    for path in paths:
        opened = OpenedFile.__new__(OpenedFile)
        results.append(opened)
        link[0] = &opened.file
        link = &opened.file.next
        try:
            opened.path = PyUnicode_EncodeFSDefault(path)
        except UnicodeError:
            opened.path = b""
        # A zero byte would cut the name short, and so name another file.
        opened.file.path = opened.path
        if <Py_ssize_t>strlen(opened.file.path) != len(opened.path):
            opened.file.path = b""

    cdef int64_t deadline = milliseconds() + MOST_MILLISECONDS if budget > 0 else 0
    cdef Py_ssize_t done = 0, i
    with nogil:
        while file != NULL and (done == 0 or (budget > 0 and milliseconds() < deadline)):
            file.descriptor = open_for_reading(file.path)
            if file.descriptor >= 0:
                read_if_small(file, small)
            budget -= small if file.descriptor >= 0 else file.size
            file = file.next
            done += 1

    if file != NULL:
        del results[done:]
    for i in range(done):
        opened = results[i]
        if opened.file.block != NULL:
            results[i] = PyMemoryView_FromObject(opened)
        elif opened.file.descriptor >= 0:
            results[i] = opened.file.descriptor, max(opened.file.size, 0)
        else:
            results[i] = None
    return results


ctypedef void* Block


def keep_heap():
    cdef volatile Block block = malloc(30 << 20)  # glibc takes no notice of one above 32 MiB
    free(<void*>block)
