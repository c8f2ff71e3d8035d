/* The system calls behind staging.pxi. A function returns 0 if it meets anything unusual, and
 * Python then does the job with all its checks. On Windows, Python always does it. */
#ifdef _WIN32
#define stage_file(hidden, target, data, size) ((void)(hidden), 0)
#define rename_file(hidden, target) ((void)(hidden), 0)
#else
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#ifdef __linux__
#include <sys/xattr.h>

static inline int has_no_attributes(const char *path) {
    const ssize_t size = listxattr(path, NULL, 0);
    return size == 0 || (size < 0 && errno == ENOTSUP);
}
#else
#define has_no_attributes(path) 1 /* Python copies extended attributes only on Linux. */
#endif

static inline int write_fully(int file, const uint8_t *data, size_t size) {
    while (size) {
        const ssize_t count = write(file, data, size);
        if (count <= 0) return 0;
        data += count, size -= (size_t)count;
    }
    return 1;
}

/* Succeeds only if the mode is all that the new file has to take over from the old one. */
static inline int take_mode(int file, const char *path, const struct stat *old) {
    struct stat fresh;
    return fstat(file, &fresh) == 0 && fresh.st_uid == old->st_uid && fresh.st_gid == old->st_gid &&
           has_no_attributes(path) && fchmod(file, old->st_mode & 07777) == 0;
}

static inline int stage_file(const char *hidden, const char *target, const uint8_t *data,
                             size_t size) {
    struct stat old;
    const int replaces = lstat(target, &old) == 0;
    if (!replaces && errno != ENOENT) return 0;
    if (replaces && !(S_ISREG(old.st_mode) && !access(target, W_OK) && has_no_attributes(target)))
        return 0;
    /* Nobody else may open a replacement until it has the old file's permissions. */
    const int file = open(hidden, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, replaces ? 0600 : 0666);
    if (file < 0) return 0;
    const int is_whole =
        write_fully(file, data, size) && (!replaces || take_mode(file, hidden, &old));
    if (close(file) == 0 && is_whole) return 1;
    (void)unlink(hidden);
    return 0;
}

#define rename_file(hidden, target) (rename(hidden, target) == 0)
#endif
