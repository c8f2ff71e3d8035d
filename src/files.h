/* The system calls behind files.pxi and windows.pxi. Windows has none of them: there, Python
 * opens the files and fills the windows. */
#include <errno.h>

#ifdef _WIN32
#define open_for_reading(path) (-1)
#define close_file(descriptor) ((void)0)
#define seek_to_end(descriptor) ((int64_t)-1)
#define read_at(descriptor, buffer, size, offset) (errno = ENOSYS, -1)
#define milliseconds() 0
#else
#include <fcntl.h>
#include <time.h>
#include <unistd.h>
/* Without O_NONBLOCK, opening a FIFO would wait for its writer, and hold up the other files. */
#define open_for_reading(path) open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK)
#define close_file(descriptor) ((void)close(descriptor))
#define seek_to_end(descriptor) lseek(descriptor, 0, SEEK_END)
#define read_at(descriptor, buffer, size, offset) pread(descriptor, buffer, size, offset)

static inline int64_t milliseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}
#endif
