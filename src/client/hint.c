/* grainfs_hint(). */
#include "base/hint.h"
#include "cache/ring.h"
#include "client/handle.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

_Static_assert((int)GRAINFS_WILL_READ == HINT_WILL_READ &&
                   (int)GRAINFS_WILL_WRITE == HINT_WILL_WRITE &&
                   (int)GRAINFS_WILL_USE == HINT_WILL_USE && (int)GRAINFS_ARCHIVE == HINT_ARCHIVE &&
                   (int)GRAINFS_RETIRE == HINT_RETIRE,
               "a hint goes to the daemon as it is");

/* The descriptor stays open, because closing one drops the process's record locks on the file. */
static int open_for_writing(grainfs_file *file)
{
    char path[48];
    snprintf(path, sizeof(path), "/proc/thread-self/fd/%d", file->fd);
    int known = file->write_fd;
    if (known >= 0)
        return faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) == 0 ? known : error_errno();
    int fd = open(path, O_WRONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return error_errno();
    if (atomic_compare_exchange_strong(&file->write_fd, &known, fd))
        return fd;
    close(fd);
    return known;
}

/* A hole is just what is wanted, and the kernel sees to permission, its own cache and setuid. */
static int retire(grainfs_file *file, uint64_t offset, uint64_t length)
{
    struct stat info;
    if (fstat(file->fd, &info) != 0)
        return error_errno();
    if (!S_ISREG(info.st_mode) || length == 0)
        return -EINVAL;
    int fd = open_for_writing(file);
    if (fd < 0 || offset >= (uint64_t)info.st_size)
        return fd < 0 ? fd : 0;
    /* The kernel refuses a range that passes its largest file. */
    length = min_u64(length, align_up(info.st_size, BLOCK_BYTES) - offset);
    int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
    while (fallocate(fd, mode, (off_t)offset, (off_t)length) != 0)
        if (errno != EINTR)
            return error_errno();
    return 0;
}

EXPORT int grainfs_hint(grainfs_file *file, enum grainfs_hint hint, uint64_t offset,
                        uint64_t length)
{
    if (!file || (unsigned)hint >= HINT_VERBS || offset > INT64_MAX)
        return -EINVAL;
    length = min_u64(length, INT64_MAX);
    if (hint == GRAINFS_RETIRE)
        return retire(file, offset, length);
    if (file->reader.link || reader_on_grainfs(file->fd)) {
        struct ring_hint request = {.offset = offset, .length = length, .verb = hint};
        return ioctl(file->fd, RING_IOCTL_HINT, &request) == 0 ? 0 : error_errno();
    }
    /* The kernel's DONTNEED would move the data now, which archiving must not. */
    if (hint == GRAINFS_ARCHIVE)
        return 0;
    return -posix_fadvise(file->fd, (off_t)offset, (off_t)length, POSIX_FADV_WILLNEED);
}
