/* libgrainfs: a reader, with the mount behind it for whatever the reader declines. */
#include "base/error.h"
#include "base/util.h"
#include "client/handle.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

EXPORT int grainfs_open(const char *path, int flags, grainfs_file **file)
{
    if (file)
        *file = NULL;
    if (!path || !file || (flags & ~GRAINFS_FINE))
        return -EINVAL;
    /* O_NONBLOCK keeps a FIFO from hanging the call, but another's lease must be waited for. */
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd < 0 && errno == EWOULDBLOCK)
        fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return error_errno();
    struct stat info;
    int result = fstat(fd, &info) == 0 ? 0 : error_errno();
    if (result == 0 && S_ISDIR(info.st_mode))
        result = -EISDIR;
    if (result == 0 && !(*file = malloc(sizeof(**file))))
        result = -ENOMEM;
    if (result != 0) {
        close(fd);
        return result;
    }
    (*file)->fd = fd;
    atomic_init(&(*file)->write_fd, -1);
    reader_open(&(*file)->reader, fd, flags);
    return 0;
}

static ssize_t read_through_mount(int fd, char *buf, size_t size, uint64_t offset)
{
    size = min_u64(size, INT64_MAX - offset);
    size_t done = 0;
    while (done < size) {
        ssize_t moved = pread(fd, buf + done, size - done, (off_t)(offset + done));
        if (moved == 0)
            break;
        if (moved < 0 && errno != EINTR)
            return error_errno();
        done += moved > 0 ? (size_t)moved : 0;
    }
    return (ssize_t)done;
}

EXPORT ssize_t grainfs_pread(grainfs_file *file, void *buf, size_t size, uint64_t offset)
{
    if (unlikely(!file || offset > INT64_MAX))
        return -EINVAL;
    if (unlikely(!buf && size))
        return -EFAULT;
    ssize_t result = reader_pread(&file->reader, file->fd, buf, size, offset);
    return likely(result != READER_DECLINED) ? result
                                             : read_through_mount(file->fd, buf, size, offset);
}

static bool well_formed(const struct grainfs_read *read)
{
    return (read->buf || !read->size) && read->size <= INT32_MAX && read->offset <= INT64_MAX;
}

EXPORT int grainfs_gather(grainfs_file *file, struct grainfs_read *reads, size_t count)
{
    if (!file || (!reads && count))
        return -EINVAL;
    bool all_well_formed = true;
    for (size_t i = 0; i < count; i++)
        all_well_formed &= well_formed(&reads[i]);
    if (all_well_formed && reader_gather(&file->reader, file->fd, reads, count))
        return 0;

    int first_error = 0;
    for (struct grainfs_read *read = reads; read < reads + count; read++) {
        if (read->size > INT32_MAX)
            read->result = -EINVAL;
        else if (!all_well_formed)
            read->result = (int32_t)grainfs_pread(file, read->buf, read->size, read->offset);
        else if (read->result == READER_DECLINED)
            read->result =
                (int32_t)read_through_mount(file->fd, read->buf, read->size, read->offset);
        if (read->result < 0 && !first_error)
            first_error = read->result;
    }
    return first_error;
}

EXPORT void grainfs_close(grainfs_file *file)
{
    if (!file)
        return;
    if (file->write_fd >= 0)
        close(file->write_fd);
    close(file->fd);
    free(file);
}
