#include "target.h"

#include "base/size.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define CHUNK_BYTES MIB
#define DEVICE_EDGE_BYTES (8 * MIB) /* where filesystems, RAID and partition tables sign */
#define DEVICE_SAMPLES 256
#define DEVICE_SAMPLE_BYTES (64 * KIB)

/* Returns 1 if any byte is not zero. Reads the descriptor, to see a file's last partial sector. */
static int probe_range(int fd, uint8_t *chunk, uint64_t start, uint64_t end)
{
    for (uint64_t at = align_down(start, BLOCK_BYTES); at < end; at += CHUNK_BYTES) {
        size_t length = min_u64(CHUNK_BYTES, align_up(end - at, BLOCK_BYTES));
        ssize_t got = pread(fd, chunk, length, (off_t)at);
        if (got <= 0)
            return got < 0 ? error_errno() : 0;
        if (chunk[0] != 0 || memcmp(chunk, chunk + 1, (size_t)got - 1) != 0)
            return 1;
    }
    return 0;
}

static int probe_file(int fd, uint8_t *chunk)
{
    int found = 0;
    for (off_t hole = 0; found == 0;) {
        off_t data = lseek(fd, hole, SEEK_DATA);
        if (data < 0)
            return errno == ENXIO ? 0 : error_errno();
        hole = lseek(fd, data, SEEK_HOLE);
        found = hole < 0 ? error_errno() : probe_range(fd, chunk, (uint64_t)data, (uint64_t)hole);
    }
    return found;
}

static int probe_device(int fd, uint8_t *chunk, uint64_t size)
{
    uint64_t edge = min_u64(size, DEVICE_EDGE_BYTES);
    int found = probe_range(fd, chunk, 0, edge);
    if (found == 0)
        found = probe_range(fd, chunk, size - edge, size);
    for (uint64_t i = 1; i < DEVICE_SAMPLES && found == 0; i++) {
        uint64_t start = size / DEVICE_SAMPLES * i;
        found = probe_range(fd, chunk, start, min_u64(size, start + DEVICE_SAMPLE_BYTES));
    }
    return found;
}

static int refuse_data(struct device *device, bool file, struct error *error)
{
    uint8_t *chunk = device_buffer(CHUNK_BYTES);
    int found = -ENOMEM;
    if (chunk)
        found =
            file ? probe_file(device->fd, chunk) : probe_device(device->fd, chunk, device->size);
    free(chunk);
    if (found <= 0)
        return found == 0
                   ? 0
                   : error_set(error, found, "cannot read %s: %s", device->name, error_name(found));
    struct superblock super;
    struct superblock_damage damage;
    bool ours = superblock_read(device, &super, &damage, NULL) == 0;
    return error_set(error, -EEXIST, "%s already holds %s; use -f to overwrite it", device->name,
                     ours ? "a grainfs filesystem" : "data");
}

/* A failed fallocate() keeps what it got, so ask first rather than fill the host's disk. */
static int allocate(int fd, const struct stat *old, uint64_t size)
{
    struct statvfs host;
    uint64_t needed = size - min_u64(size, (uint64_t)old->st_blocks * 512);
    if (fstatvfs(fd, &host) == 0 && host.f_blocks > 0 &&
        needed > (uint64_t)(geteuid() == 0 ? host.f_bfree : host.f_bavail) * host.f_frsize)
        return -ENOSPC;
    return fallocate(fd, 0, 0, (off_t)size) == 0 || errno == EOPNOTSUPP ? 0 : error_errno();
}

static int grow_file(const struct target *target, struct device *device, const struct stat *old,
                     uint64_t size, struct error *error)
{
    int status = target->sparse ? 0 : allocate(device->fd, old, size);
    if (status == 0 && size > (uint64_t)old->st_size && ftruncate(device->fd, (off_t)size) < 0)
        status = error_errno();
    if (status < 0)
        return error_set(error, status, "cannot make %s %s long: %s; give a smaller size%s",
                         target->path, size_format(size).text, error_name(status),
                         status == -ENOSPC && !target->sparse ? ", or --sparse" : "");
    device->size = align_down(size, device->sector);
    return 0;
}

/* A file grows before it is formatted, and shrinks only afterwards. */
static int format_file(const struct target *target, struct device *device, const struct stat *old,
                       const struct format_options *options, struct error *error)
{
    int status = grow_file(target, device, old, options->size, error);
    if (status == 0)
        status = format_device(device, options, error);
    struct stat now;
    off_t length = status < 0 ? old->st_size : (off_t)options->size;
    bool settled = fstat(device->fd, &now) == 0 &&
                   (now.st_size == length || ftruncate(device->fd, length) == 0);
    if (status == 0 && (!settled || fsync(device->fd) < 0))
        return error_set(error, -EIO, "cannot finish %s: %s", target->path,
                         error_name(error_errno()));
    return status;
}

static int format_opened(const struct target *target, struct device *device,
                         const struct format_options *options, struct error *error)
{
    struct stat old;
    if (fstat(device->fd, &old) < 0)
        return error_set(error, -EIO, "cannot examine %s: %s", target->path,
                         error_name(error_errno()));
    bool file = S_ISREG(old.st_mode);
    if (file && old.st_size == 0 && options->size == 0)
        return error_set(error, -EINVAL, "%s is empty; give a size, such as 1G", target->path);
    int status = target->force ? 0 : refuse_data(device, file, error);
    if (status < 0)
        return status;
    if (file && options->size)
        return format_file(target, device, &old, options, error);
    return format_device(device, options, error);
}

/* Returns 1 if it made the file, and 0 if something was there. */
static int create(const char *path, uint64_t size, struct error *error)
{
    struct stat status;
    if (lstat(path, &status) == 0 || errno != ENOENT)
        return 0;
    if (size == 0)
        return error_set(error, -ENOENT, "%s does not exist; give a size, such as 1G, to create it",
                         path);
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd < 0)
        return error_set(error, error_errno(), "cannot create %s: %s", path,
                         error_name(error_errno()));
    close(fd);
    return 1;
}

/* Best effort: a folder that we may write but not read cannot be opened. */
static void sync_folder(const char *path)
{
    char *copy = strdup(path);
    int fd = copy ? open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (fd >= 0) {
        (void)fsync(fd);
        close(fd);
    }
    free(copy);
}

int target_format(const struct target *target, const struct format_options *options,
                  struct superblock *made, struct error *error)
{
    int status = options->size ? format_plan(options, made, error) : 0;
    if (status < 0) {
        error_prefix(error, target->path);
        return status;
    }
    int created = create(target->path, options->size, error);
    if (created < 0)
        return created;
    struct device *device = NULL;
    struct superblock_damage damage;
    status = device_open(target->path, 0, &device, error);
    if (status == 0)
        status = format_opened(target, device, options, error);
    if (status == 0)
        status = superblock_read(device, made, &damage, error);
    if (created && status < 0)
        unlink(target->path);
    else if (created)
        sync_folder(target->path);
    device_close(device);
    return status;
}
