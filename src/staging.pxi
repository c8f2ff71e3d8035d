# Writes and renames a group of small files without taking the GIL in between. Threads that take
# the GIL after every system call spend more time waking each other than writing.

cdef extern from "Python.h":
    int PyUnicode_FSConverter(object path, PyObject** encoded) except 0

cdef extern from "staging.h" nogil:
    bint stage_file(const char* hidden, const char* target, Bytes data, size_t size)
    bint rename_file(const char* hidden, const char* target)

cdef struct Staging:
    const char* hidden
    const char* target
    Bytes data
    size_t size


cdef const char* system_path(path, list kept) except NULL:
    """`kept` keeps the returned bytes alive. A zero byte in the path is a ValueError."""
    cdef PyObject* encoded = NULL
    PyUnicode_FSConverter(path, &encoded)
    owner = <object>encoded
    Py_XDECREF(encoded)
    kept.append(owner)
    return PyBytes_AsString(owner)


cdef Staging* staging_of(Held held, tuple names, list kept) except NULL:
    cdef Staging* files = <Staging*>held.scratch((len(names) + 1) * sizeof(Staging))
    cdef Py_ssize_t i
    for i, (hidden, target) in enumerate(names):
        files[i].hidden, files[i].target = system_path(hidden, kept), system_path(target, kept)
    return files


def stage_files(names, contents):
    cdef Held held = Held.__new__(Held)
    cdef list kept = []
    cdef tuple pairs = tuple(names), datas = tuple(contents)
    cdef Py_ssize_t i, done = 0, count = len(pairs)
    require(len(datas) == count, "contents for each file")
    cdef Staging* files = staging_of(held, pairs, kept)
    for i in range(count):
        files[i].data, files[i].size = <Bytes>PyBytes_AsString(datas[i]), PyBytes_Size(datas[i])
    with nogil:
        while done < count and stage_file(
            files[done].hidden, files[done].target, files[done].data, files[done].size
        ):
            done += 1
    return done


def rename_files(names):
    cdef Held held = Held.__new__(Held)
    cdef list kept = []
    cdef tuple pairs = tuple(names)
    cdef Py_ssize_t done = 0, count = len(pairs)
    cdef Staging* files = staging_of(held, pairs, kept)
    with nogil:
        while done < count and rename_file(files[done].hidden, files[done].target):
            done += 1
    return done
