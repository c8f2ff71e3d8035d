/* The system calls behind files.pxi and windows.pxi. A Handle is a descriptor on POSIX. */
#include <errno.h>
#include <stdlib.h>

#ifdef _WIN32
typedef intptr_t Handle;
#define ON_WINDOWS 1
#define close_file(handle) ((void)CloseHandle((HANDLE)(handle)))

static inline void make_ordinary(Handle handle) {
    if (GetFileType((HANDLE)handle) == FILE_TYPE_DISK) SetFilePointer((HANDLE)handle, 0, NULL, 0);
}

static inline Handle open_wide(const wchar_t *path) {
    DWORD sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    return (Handle)CreateFileW(path, GENERIC_READ, sharing, NULL, OPEN_EXISTING, 0, NULL);
}

/* `name` is UTF-16. Unless long paths are switched on, a full path of MAX_PATH characters or more
 * opens only with the prefix \\?\, which for \\server\share becomes \\?\UNC\server\share. */
static inline Handle open_for_reading(const char *name) {
    const wchar_t *path = (const wchar_t *)name;
    Handle handle = open_wide(path);
    DWORD length = handle == -1 ? GetFullPathNameW(path, 0, NULL, NULL) : 0;
    wchar_t *room = length >= MAX_PATH ? malloc((8 + length) * sizeof(wchar_t)) : NULL;
    if (room == NULL) return handle;
    wchar_t *full = room + 8;
    if (GetFullPathNameW(path, length, full, NULL) - 1 < length - 1) {
        int is_shared = full[0] == L'\\';
        wchar_t *prefixed = full - (is_shared ? 6 : 4);
        memcpy(prefixed, L"\\\\?\\UNC", (is_shared ? 7 : 4) * sizeof(wchar_t));
        handle = open_wide(prefixed);
    }
    free(room);
    return handle;
}

static inline int64_t size_of_file(Handle handle) {
    LARGE_INTEGER size;
    if (GetFileType((HANDLE)handle) != FILE_TYPE_DISK) return -1;
    return GetFileSizeEx((HANDLE)handle, &size) ? size.QuadPart : -1;
}

static inline ptrdiff_t read_at(Handle handle, void *buffer, size_t size, int64_t offset) {
    OVERLAPPED place = {0};
    DWORD count = 0, wanted = size < 1 << 30 ? (DWORD)size : 1 << 30;
    place.Offset = (DWORD)offset;
    place.OffsetHigh = (DWORD)(offset >> 32);
    if (ReadFile((HANDLE)handle, buffer, wanted, &count, &place)) return count;
    DWORD error = GetLastError();
    if (error == ERROR_HANDLE_EOF) return 0;
    errno = error == ERROR_LOCK_VIOLATION || error == ERROR_ACCESS_DENIED ? EACCES : EIO;
    return -1;
}
#else
#include <fcntl.h>
#include <unistd.h>
typedef int Handle;
#define ON_WINDOWS 0
/* Without O_NONBLOCK, opening a FIFO would wait for its writer, and hold up the other files. */
#define open_for_reading(path) open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK)
#define close_file(handle) ((void)close(handle))
/* Seeking gives the size in a third of the time that fstat takes, and fails on a pipe. */
#define size_of_file(handle) lseek(handle, 0, SEEK_END)
/* Undoes both of those, before Python gets the file. */
#define make_ordinary(handle) ((void)fcntl(handle, F_SETFL, 0), (void)lseek(handle, 0, SEEK_SET))
#define read_at(handle, buffer, size, offset) pread(handle, buffer, size, offset)
#endif

#ifdef __linux__
#include <sys/resource.h>
#include <sys/stat.h>
#define CAN_READ_AHEAD 1
#define will_need(handle, start, size) ((void)posix_fadvise(handle, start, size, POSIX_FADV_WILLNEED))

/* This grows whenever the thread makes the system read from a disk. */
static inline int64_t blocks_read(void) {
    struct rusage usage;
    return getrusage(RUSAGE_THREAD, &usage) ? 0 : usage.ru_inblock;
}

static inline int64_t size_of_regular_file(const char *path) {
    struct stat status;
    return stat(path, &status) || !S_ISREG(status.st_mode) ? 0 : status.st_size;
}
#else
#define CAN_READ_AHEAD 0
#define will_need(handle, start, size) ((void)(size))
#define blocks_read() 0
#define size_of_regular_file(path) 0
#endif
