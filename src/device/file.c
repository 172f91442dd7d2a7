/*
 * The device behind a path: a regular file or a block device.
 *
 * 1. Flushes run one at a time. Linux reports a write-back error to only one fdatasync(), so a
 *    second one beside it could return 0 for data that is lost.
 * 2. For the same reason, a failed flush is final.
 * 3. A flush is skipped only if a successful one began after every write that it must cover.
 */
#include "base/util.h"
#include "device/kinds.h"
#include "device/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#define SECTOR_MIN 512U

struct file_device {
    struct device device;
    int claim;   /* holds a writable block device's O_EXCL, or -1 */
    int backing; /* holds the lock of a loop device's file, or -1 */

    pthread_mutex_t flush_lock;
    bool flushed;            /* false at first: an earlier process may have left writes behind */
    uint64_t flushed_writes; /* the writes that had completed when the last flush began */
    int flush_failure;

    char name[];
};

static struct file_device *file_of(struct device *device)
{
    return container_of(device, struct file_device, device);
}

static int transfer(int fd, bool write, char *buffer, size_t length, uint64_t offset)
{
    while (length > 0) {
        ssize_t moved = write ? pwrite(fd, buffer, length, (off_t)offset)
                              : pread(fd, buffer, length, (off_t)offset);
        if (moved < 0 && errno == EINTR)
            continue;
        if (moved <= 0) /* nothing moves when the file has been cut short under us */
            return moved < 0 ? error_errno() : -EIO;
        buffer += moved;
        length -= (size_t)moved;
        offset += (uint64_t)moved;
    }
    return 0;
}

static int file_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    return transfer(device->fd, false, buffer, length, offset);
}

static int file_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    return transfer(device->fd, true, (char *)buffer, length, offset);
}

static int sync_data(int fd)
{
    while (fdatasync(fd) < 0)
        if (errno != EINTR)
            return error_errno();
    return 0;
}

static int file_flush(struct device *device)
{
    struct file_device *file = file_of(device);
    uint64_t needed = atomic_load(&device->counters.writes);
    pthread_mutex_lock(&file->flush_lock);
    if (!file->flush_failure && (!file->flushed || file->flushed_writes < needed)) {
        file->flushed = true;
        file->flushed_writes = atomic_load(&device->counters.writes);
        file->flush_failure = sync_data(device->fd);
    }
    int result = file->flush_failure;
    pthread_mutex_unlock(&file->flush_lock);
    return result;
}

static void file_close(struct device *device)
{
    struct file_device *file = file_of(device);
    /* The claim goes first: whoever gets the lock next asks for it at once. */
    if (file->claim >= 0)
        close(file->claim);
    if (file->backing >= 0)
        close(file->backing);
    close(device->fd);
    pthread_mutex_destroy(&file->flush_lock);
    free(file);
}

static void file_announce_closing(struct device *device)
{
    lock_announce_closing(device->fd);
    if (file_of(device)->backing >= 0)
        lock_announce_closing(file_of(device)->backing);
}

static const struct device_ops file_ops = {
    .read = file_read,
    .write = file_write,
    .flush = file_flush,
    .close = file_close,
    .announce_closing = file_announce_closing,
};

static int explain_open(const char *path, int code, bool read_only, struct error *error)
{
    const char *advice = "";
    if (code == -ENOENT || code == -ENOTDIR)
        advice = "; check the path";
    else if (code == -EACCES || code == -EPERM)
        advice = read_only ? "; run as a user who may read it" : "; run as a user who may write it";
    else if (code == -EROFS)
        advice = "; it can only be used read-only";
    return error_set(error, code, "cannot open %s: %s%s", path, error_name(code), advice);
}

static int check_type(const char *path, mode_t mode, struct error *error)
{
    if (S_ISREG(mode) || S_ISBLK(mode))
        return 0;
    const char *type = S_ISDIR(mode)    ? "directory"
                       : S_ISFIFO(mode) ? "pipe"
                       : S_ISSOCK(mode) ? "socket"
                                        : "character device";
    return error_set(error, S_ISDIR(mode) ? -EISDIR : -ENOTBLK,
                     "%s is a %s; give an image file or a block device", path, type);
}

/* Returns a descriptor. The type is checked first too, since opening a pipe or a tape acts on it.
 */
static int open_image(const char *path, bool read_only, bool *block, struct error *error)
{
    struct stat status;
    if (stat(path, &status) < 0)
        return explain_open(path, error_errno(), read_only, error);
    int result = check_type(path, status.st_mode, error);
    if (result < 0)
        return result;
    int fd = open(path, (read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd < 0)
        return explain_open(path, error_errno(), read_only, error);
    if (fstat(fd, &status) < 0 || fcntl(fd, F_SETFL, 0) < 0)
        result = explain_open(path, error_errno(), read_only, error);
    else
        result = check_type(path, status.st_mode, error);
    if (result < 0) {
        close(fd);
        return result;
    }
    *block = S_ISBLK(status.st_mode);
    return fd;
}

/* The smallest direct read that works, or 0. Holes accept any size, so it must read data. */
static uint32_t probe_sector(int fd)
{
    _Alignas(BLOCK_BYTES) char buffer[2 * BLOCK_BYTES];
    off_t data = lseek(fd, 0, SEEK_DATA);
    off_t offset = data < 0 ? 0 : (off_t)align_down((uint64_t)data, BLOCK_BYTES);
    for (uint32_t size = data < 0 ? BLOCK_BYTES : SECTOR_MIN; size <= BLOCK_BYTES; size *= 2)
        if (pread(fd, buffer + size, size, offset) >= 0 || errno != EINVAL)
            return size;
    return 0;
}

/* The alignment that O_DIRECT needs on `fd`, or 0 if it does not work there. */
static uint32_t direct_sector(int fd, bool block)
{
#ifdef STATX_DIOALIGN
    struct statx status;
    if (statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 &&
        (status.stx_mask & STATX_DIOALIGN)) {
        if (status.stx_dio_offset_align == 0)
            return 0;
        return (uint32_t)max_u64(status.stx_dio_offset_align, status.stx_dio_mem_align);
    }
#endif
    int size = 0;
    if (block && ioctl(fd, BLKSSZGET, &size) == 0)
        return (uint32_t)size;
    return probe_sector(fd);
}

static int choose_sector(struct device *device, bool block)
{
    uint32_t sector = 0;
    if (fcntl(device->fd, F_SETFL, O_DIRECT) == 0)
        sector = direct_sector(device->fd, block);
    device->direct = sector > 0 && sector <= BLOCK_BYTES && (sector & (sector - 1)) == 0;
    device->sector = device->direct && sector > SECTOR_MIN ? sector : SECTOR_MIN;
    if (device->direct)
        return 0;
    /* grainfs reads ahead by itself; the kernel's guesses would only multiply small reads. */
    (void)posix_fadvise(device->fd, 0, 0, POSIX_FADV_RANDOM);
    return fcntl(device->fd, F_SETFL, 0) < 0 ? error_errno() : 0;
}

static int measure(struct device *device, bool block, struct error *error)
{
    off_t size = lseek(device->fd, 0, SEEK_END);
    int result = size < 0 ? error_errno() : choose_sector(device, block);
    if (result < 0)
        return explain_open(device->name, result, device->read_only, error);
    device->size = align_down((uint64_t)size, device->sector);
    return 0;
}

static int claim_block_device(struct file_device *file, struct error *error)
{
    /* A write-protected block device opens for writing, and fails only at the first write. */
    int protected = 0;
    if (ioctl(file->device.fd, BLKROGET, &protected) == 0 && protected)
        return explain_open(file->name, -EROFS, false, error);
    int fd = lock_claim(file->name, error);
    if (fd < 0)
        return fd;
    file->claim = fd;
    return 0;
}

int path_open(const char *path, bool read_only, struct device **device, struct error *error)
{
    bool block = false;
    int fd = open_image(path, read_only, &block, error);
    if (fd < 0)
        return fd;

    size_t name_bytes = strlen(path) + 1;
    struct file_device *file = calloc(1, sizeof(*file) + name_bytes);
    if (!file) {
        close(fd);
        return explain_open(path, -ENOMEM, read_only, error);
    }
    memcpy(file->name, path, name_bytes);
    file->device =
        (struct device){.ops = &file_ops, .name = file->name, .fd = fd, .read_only = read_only};
    file->claim = -1;
    file->backing = block ? lock_open_backing(fd) : -1;
    pthread_mutex_init(&file->flush_lock, NULL);

    int result = lock_take(fd, path, read_only, error);
    if (result == 0 && file->backing >= 0)
        result = lock_take(file->backing, path, read_only, error);
    if (result == 0 && block && !read_only)
        result = claim_block_device(file, error);
    /* Only under the lock: the last holder may have changed the size. */
    if (result == 0)
        result = measure(&file->device, block, error);
    if (result < 0) {
        file_close(&file->device);
        return result;
    }
    *device = &file->device;
    return 0;
}
