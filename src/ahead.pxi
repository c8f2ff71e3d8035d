# Asks the system for bytes before they are needed, so that the disk works while the cores decode.

cdef extern from "files.h" nogil:
    const bint CAN_READ_AHEAD
    void will_need(Handle handle, int64_t start, int64_t size)
    int64_t blocks_read()
    int64_t size_of_regular_file(const char* path)

cdef enum:
    # Linux cuts a request to the device's read-ahead window, which by default is this large.
    REQUEST_BYTES = 128 << 10
    MOST_ASKED = 8 << 20  # of one file at a time


cdef void ask_for(Handle handle, int64_t start, int64_t end) noexcept nogil:
    while start < end:
        will_need(handle, start, min(end - start, REQUEST_BYTES))
        start += REQUEST_BYTES


cdef int64_t ask_for_file(File* file, bint in_part) noexcept nogil:
    """Returns the bytes asked for. Of a crop, only the start is known to be needed."""
    cdef int64_t size = size_of_regular_file(file.path)  # Opening a FIFO would wake its writer.
    cdef Handle handle = open_for_reading(file.path) if size else NOT_OPEN
    if handle == NOT_OPEN:
        return 0
    size = min(size if file.start < 0 else file.size, TINY if in_part else MOST_ASKED)
    ask_for(handle, max(file.start, 0), max(file.start, 0) + size)
    close_file(handle)
    return size


def read_ahead(path_or_member, /):
    cdef File file
    path = describe_file(&file, path_or_member)  # no-cython-lint
    with nogil:
        ask_for_file(&file, False)
