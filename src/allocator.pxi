# Makes ordinary numpy arrays, which own their data, from the pool's memory. numpy keeps its current
# allocator in a context variable. Ours is set only in a private context, so no other array gets it.

from contextvars import Context
from importlib import import_module

import numpy as np

cdef extern from "Python.h":
    object PyCapsule_New(void* pointer, const char* name, void* destructor)
    void* PyCapsule_GetPointer(object capsule, const char* name) except NULL

cdef extern from "pythread.h" nogil:
    ctypedef struct Py_tss_t:
        pass
    Py_tss_t* PyThread_tss_alloc()
    int PyThread_tss_create(Py_tss_t* key)
    void* PyThread_tss_get(Py_tss_t* key)
    int PyThread_tss_set(Py_tss_t* key, void* value)

cdef extern from "allocator.h":
    ctypedef struct NumpyHandler:
        char name[127]
        uint8_t version
        void* (*allocate)(void*, size_t) noexcept nogil
        void* (*allocate_zeros)(void*, size_t, size_t) noexcept nogil
        void* (*reallocate)(void*, void*, size_t) noexcept nogil
        void (*deallocate)(void*, void*, size_t) noexcept nogil
    enum:
        SET_HANDLER_INDEX

ctypedef object (*SetHandler)(object handler)

cdef NumpyHandler handler
# For each thread, this points to decoded pixels, which `allocate` gives numpy as its new memory.
cdef Py_tss_t* filled = PyThread_tss_alloc()
cdef object pool_context = Context()
cdef object numpy_empty = np.empty
cdef object numpy_core = import_module(
    "numpy.core._multiarray_umath" if np.__version__.startswith("1.")
    else "numpy._core._multiarray_umath"
)


cdef void* allocate(void* context, size_t size) noexcept nogil:
    cdef uint8_t** owner = <uint8_t**>PyThread_tss_get(filled)
    if owner == NULL or owner[0] == NULL or block_of(owner[0]).size != size:
        return borrow(size)
    cdef uint8_t* memory = owner[0]
    owner[0] = NULL
    return memory


cdef void* allocate_zeros(void* context, size_t count, size_t item_size) noexcept nogil:
    cdef void* memory = borrow(count * item_size)  # numpy has checked the product
    return memory if memory == NULL else memset(memory, 0, count * item_size)


cdef void* reallocate(void* context, void* old, size_t size) noexcept nogil:
    """The new part is zeroed, so that `resize` can never show an earlier image."""
    cdef void* memory = allocate_zeros(context, size, 1)
    if memory != NULL and old != NULL:
        memcpy(memory, old, min(size, block_of(<uint8_t*>old).size))
        deallocate(context, old, 0)
    return memory


cdef void deallocate(void* context, void* memory, size_t size) noexcept nogil:
    cdef uint8_t* owner = <uint8_t*>memory
    give_back(&owner)


def _use_the_pool():
    if filled == NULL or PyThread_tss_create(filled) != 0:
        raise MemoryError()
    memcpy(handler.name, b"sgi_fast", 9)
    handler.version = 1
    handler.allocate, handler.allocate_zeros = allocate, allocate_zeros
    handler.reallocate, handler.deallocate = reallocate, deallocate
    cdef void** functions = <void**>PyCapsule_GetPointer(numpy_core._ARRAY_API, NULL)
    (<SetHandler>functions[<int>SET_HANDLER_INDEX])(PyCapsule_New(&handler, "mem_handler", NULL))


pool_context.run(_use_the_pool)
# numpy follows NUMPY_MADVISE_HUGEPAGE and the version of Linux, and so do we.
pool.wants_huge_pages = getattr(numpy_core, "_get_madvise_hugepage", bool)()


cdef object array_from(uint8_t** owner, shape, dtype):
    """An array that takes over the owner's memory. If the owner has none, it gets fresh memory."""
    # A finalizer may read an image of its own in the middle of this.
    cdef void* interrupted = PyThread_tss_get(filled)
    PyThread_tss_set(filled, owner)
    try:
        # Only one thread can be in a context, so each call enters a copy.
        array = pool_context.copy().run(numpy_empty, shape, dtype)
    finally:
        PyThread_tss_set(filled, interrupted)
    require(owner[0] == NULL, "a numpy that calls the current allocator")
    return array


def empty(shape, dtype, /):
    cdef uint8_t* nothing = NULL
    return array_from(&nothing, shape, dtype)
