# A bytes object under construction, which saves `encode` a copy of the whole file.

from cpython.bytes cimport PyBytes_AsString, PyBytes_FromStringAndSize, PyBytes_Size
from cpython.ref cimport Py_INCREF, Py_XDECREF

cdef extern from "Python.h":
    void PyBytes_Concat(PyObject** first, object second) except *


cdef class Draft:
    cdef PyObject* content  # the only reference, so that Python resizes it in place
    cdef int views  # threads paint at once, so without a GIL this needs a critical section

    def __cinit__(self, Py_ssize_t size):
        blank = PyBytes_FromStringAndSize(NULL, size)
        Py_INCREF(blank)
        self.content = <PyObject*>blank

    def __dealloc__(self):
        Py_XDECREF(self.content)

    def __getbuffer__(self, Py_buffer* view, int flags):
        with cython.critical_section(self):
            require(self.content != NULL, "an unfinished draft")
            content = <object>self.content
            size = PyBytes_Size(content)
            PyBuffer_FillInfo(view, self, PyBytes_AsString(content), size, 0, flags)
            self.views += 1

    def __releasebuffer__(self, Py_buffer* _view):
        with cython.critical_section(self):
            self.views -= 1

    def view(self):
        return PyMemoryView_FromObject(self)

    @cython.critical_section
    def extend(self, more):
        require(self.content != NULL and self.views == 0, "an unfinished draft with no views")
        PyBytes_Concat(&self.content, more)

    @cython.critical_section
    def finish(self):
        require(self.content != NULL and self.views == 0, "an unfinished draft with no views")
        content = <object>self.content
        Py_XDECREF(self.content)
        self.content = NULL
        return content
