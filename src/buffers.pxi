# Python buffers as plain structs. Typed memoryviews would cost a microsecond each,
# and a small texture takes ten in all.

from cpython.buffer cimport (
    PyBUF_SIMPLE, PyBUF_STRIDED, PyBUF_STRIDES, PyBUF_WRITABLE, PyBuffer_Release,
    PyObject_GetBuffer,
)
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pyport cimport PY_SSIZE_T_MAX

cdef extern from "Python.h":
    const bint PY_BIG_ENDIAN

cdef enum:
    CACHE_LINE = 64
    MOST_HELD = 6  # buffers, and blocks of scratch, that one call holds
    MOST_SCRATCH_ROWS = 60
    MOST_SIDE = 65535  # the format's limit, which keeps every product of sizes in range

cdef int64_t MOST_OFFSET = 1LL << 61  # so that adding a row's place cannot overflow

cdef struct Span:
    uint8_t* start
    Py_ssize_t size

cdef enum Arrangement:
    INTERLEAVED  # (H, W, C) with contiguous rows
    REVERSED  # the same, but with the channels backwards, as in image[..., ::-1]
    PLANAR  # (C, H, W) with contiguous rows
    SCATTERED  # any other strides, or misaligned

cdef struct Pixels:  # (height, width, channels), with strides in bytes
    uint8_t* start
    Py_ssize_t height, width, channels, itemsize
    Py_ssize_t row_stride, pixel_stride, channel_stride
    bint is_float
    Arrangement arrangement  # `channels_from` works out these two
    Py_ssize_t lead

cdef struct ArrayView:  # an image with its axes as numpy has them
    uint8_t* start
    int ndim
    Py_ssize_t shape[3]
    Py_ssize_t strides[3]
    Py_ssize_t itemsize
    bint is_float

cdef struct Table:  # C-contiguous int64
    int64_t* entries
    Py_ssize_t count


cdef class Held:
    """The buffers and scratch memory of one call, given back however the call ends."""

    cdef Py_buffer views[MOST_HELD]
    cdef void* blocks[MOST_HELD]
    cdef int view_count, block_count

    def __dealloc__(self):
        cdef int i
        for i in range(self.view_count):
            PyBuffer_Release(&self.views[i])
        for i in range(self.block_count):
            PyMem_Free(self.blocks[i])

    cdef Py_buffer* view(self, owner, int flags) except NULL:
        PyObject_GetBuffer(owner, &self.views[self.view_count], flags)
        self.view_count += 1
        return &self.views[self.view_count - 1]

    cdef Span span(self, owner, bint writable) except *:
        cdef Py_buffer* view = self.view(owner, PyBUF_WRITABLE if writable else PyBUF_SIMPLE)
        return Span(<uint8_t*>view.buf, view.len)

    cdef Table table(self, owner, bint writable) except *:
        cdef Py_buffer* view = self.view(owner, PyBUF_WRITABLE if writable else PyBUF_SIMPLE)
        require(view.itemsize == 8 and <size_t>view.buf % sizeof(size_t) == 0, "an int64 table")
        return Table(<int64_t*>view.buf, view.len // 8)

    cdef Pixels pixels(self, owner, bint writable) except *:
        cdef Py_buffer* view = self.view(owner, PyBUF_STRIDED if writable else PyBUF_STRIDES)
        require(view.ndim in (2, 3) and view.itemsize in (1, 2, 4), "an image")
        require(0 < view.shape[1] <= MOST_SIDE, "a width that the format can hold")
        cdef bint grey = view.ndim == 2
        return Pixels(
            <uint8_t*>view.buf,
            view.shape[0], view.shape[1], 1 if grey else view.shape[2], view.itemsize,
            view.strides[0], view.strides[1], view.itemsize if grey else view.strides[2],
            False, SCATTERED, 0,
        )

    cdef uint8_t* scratch(self, Py_ssize_t size) except NULL:
        cdef void* block = PyMem_Malloc(size)
        if block == NULL:
            raise MemoryError()
        self.blocks[self.block_count] = block
        self.block_count += 1
        return <uint8_t*>block

    cdef uint8_t* zeros(self, int64_t size) except NULL:
        if size > PY_SSIZE_T_MAX:
            raise MemoryError()
        return <uint8_t*>memset(self.scratch(size), 0, size)

    cdef int scratch_parts(self, uint8_t** parts, const Py_ssize_t* sizes, int count) except -1:
        cdef Py_ssize_t total = carve(parts, sizes, count, NULL)
        carve(parts, sizes, count, aligned(self.scratch(total + CACHE_LINE)))
        return 0

    cdef int scratch_rows(self, uint8_t** rows, int count, Py_ssize_t size) except -1:
        cdef Py_ssize_t sizes[MOST_SCRATCH_ROWS]
        cdef int i
        for i in range(count):
            sizes[i] = size
        return self.scratch_parts(rows, sizes, count)


cdef ArrayView view_of(Held held, array, int first_axis) except *:
    """Of a writable array in native byte order, without the axes before `first_axis`."""
    cdef Py_buffer* buffer = held.view(array, PyBUF_STRIDED)
    cdef ArrayView view
    cdef int axis
    view.start, view.ndim = <uint8_t*>buffer.buf, buffer.ndim - first_axis
    view.itemsize = buffer.itemsize
    view.is_float = view.itemsize > 1 and array.dtype.kind == "f"
    require(view.ndim in (2, 3) and view.itemsize in (1, 2, 4), "an image")
    view.shape[2], view.strides[2] = 1, view.itemsize
    for axis in range(view.ndim):
        view.shape[axis] = buffer.shape[first_axis + axis]
        view.strides[axis] = buffer.strides[first_axis + axis]
    return view


cdef Py_ssize_t make_contiguous(ArrayView* view) noexcept nogil:
    """Gives the view the strides of a new array, and returns that array's size."""
    cdef Py_ssize_t size = view.itemsize
    cdef int axis
    for axis in range(2, -1, -1):
        view.strides[axis] = size
        size *= view.shape[axis]
    view.start = NULL
    return size


cdef inline bint has_form_of(const ArrayView* view, const ArrayView* other) noexcept nogil:
    return (
        view.ndim == other.ndim and memcmp(view.shape, other.shape, sizeof(view.shape)) == 0
        and view.itemsize == other.itemsize and view.is_float == other.is_float
    )


cdef inline Pixels pixels_of(const ArrayView* view, uint8_t* start, bint is_planar) noexcept nogil:
    cdef int y = 1 if is_planar else 0, x = y + 1, c = 0 if is_planar else 2
    return Pixels(
        start, view.shape[y], view.shape[x], view.shape[c], view.itemsize,
        view.strides[y], view.strides[x], view.strides[c], view.is_float, SCATTERED, 0,
    )


cdef Py_ssize_t carve(
    uint8_t** parts, const Py_ssize_t* sizes, int count, uint8_t* memory
) noexcept nogil:
    """Divides aligned memory into parts, each followed by a gap where a sanitizer sees an overrun.

    Returns the bytes that they take. With no memory, it only counts those.
    """
    cdef Py_ssize_t total = 0, i
    for i in range(count):
        if memory != NULL:
            parts[i] = memory + total
            fence(parts[i] + sizes[i], with_gap(sizes[i]) - sizes[i])
        total += with_gap(sizes[i])
    return total


cdef inline Py_ssize_t with_gap(size_t size) noexcept nogil:
    return (size // CACHE_LINE + 1) * CACHE_LINE


cdef inline uint8_t* aligned(uint8_t* block) noexcept nogil:
    return block + (CACHE_LINE - <size_t>block) % CACHE_LINE


cdef inline int require(bint condition, str what) except -1:
    if not condition:
        raise ValueError(f"the kernel needs {what}")
    return 0
