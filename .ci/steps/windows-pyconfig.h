/* The part of pyconfig.h that Python's headers need on 64-bit Windows, where a long has 32 bits. */
#ifndef Py_CONFIG_H
#define Py_CONFIG_H
#include <io.h>
#include <stddef.h>

#define MS_WINDOWS
#define MS_WIN32
#define MS_WIN64
#define HAVE_DECLSPEC_DLL
#define Py_ENABLE_SHARED 1
#define HAVE_ERRNO_H 1
#define HAVE_SYS_STAT_H 1
#define HAVE_SSIZE_T 1
#define NT_THREADS
#define PY_LONG_LONG long long
#define SIZEOF_INT 4
#define SIZEOF_LONG 4
#define SIZEOF_LONG_LONG 8
#define SIZEOF_SIZE_T 8
#define SIZEOF_VOID_P 8
#define SIZEOF_WCHAR_T 2
#endif
