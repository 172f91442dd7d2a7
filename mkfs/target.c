#include "target.h"

#include "base/size.h"
#include "device/extend.h"
#include "store/pairing.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define CHUNK_BYTES MIB
#define DEVICE_EDGE_BYTES (8 * MIB) /* where filesystems, RAID and partition tables sign */
#define DEVICE_SAMPLES 256
#define DEVICE_SAMPLE_BYTES (64 * KIB)

/* Reads the descriptor if there is one, to see a file's last partial sector. */
static ssize_t read_chunk(struct device *device, uint8_t *chunk, size_t length, uint64_t at)
{
    if (device->fd >= 0) {
        ssize_t got = pread(device->fd, chunk, length, (off_t)at);
        return got < 0 ? error_errno() : got;
    }
    length = min_u64(length, device->size - at);
    int status = device_read(device, chunk, length, at);
    return status < 0 ? status : (ssize_t)length;
}

/* Returns 1 if any byte is not zero. */
static int probe_range(struct device *device, uint8_t *chunk, uint64_t start, uint64_t end)
{
    for (uint64_t at = align_down(start, BLOCK_BYTES); at < end; at += CHUNK_BYTES) {
        size_t length = min_u64(CHUNK_BYTES, align_up(end - at, BLOCK_BYTES));
        ssize_t got = read_chunk(device, chunk, length, at);
        if (got <= 0)
            return (int)got;
        if (chunk[0] != 0 || memcmp(chunk, chunk + 1, (size_t)got - 1) != 0)
            return 1;
    }
    return 0;
}

static int probe_file(struct device *device, uint8_t *chunk)
{
    int fd = device->fd, found = 0;
    for (off_t hole = 0; found == 0;) {
        off_t data = lseek(fd, hole, SEEK_DATA);
        if (data < 0)
            return errno == ENXIO ? 0 : error_errno();
        hole = lseek(fd, data, SEEK_HOLE);
        found =
            hole < 0 ? error_errno() : probe_range(device, chunk, (uint64_t)data, (uint64_t)hole);
    }
    return found;
}

static int probe_device(struct device *device, uint8_t *chunk)
{
    uint64_t size = device->size, edge = min_u64(size, DEVICE_EDGE_BYTES);
    int found = probe_range(device, chunk, 0, edge);
    if (found == 0)
        found = probe_range(device, chunk, size - edge, size);
    for (uint64_t i = 1; i < DEVICE_SAMPLES && found == 0; i++) {
        uint64_t start = size / DEVICE_SAMPLES * i;
        found = probe_range(device, chunk, start, min_u64(size, start + DEVICE_SAMPLE_BYTES));
    }
    return found;
}

static int refuse_data(struct device *device, bool file, struct error *error)
{
    uint8_t *chunk = device_buffer(CHUNK_BYTES);
    int found = -ENOMEM;
    if (chunk)
        found = file ? probe_file(device, chunk) : probe_device(device, chunk);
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

/* One of the two devices, while it is being formatted. */
struct part {
    const char *path;
    const char *give_size; /* how a user names its size */
    uint64_t size;         /* 0 keeps what it has */
    struct device *device;
    struct stat old; /* of an RBD image, only the size */
    bool created, resized;
};

static int refuse_missing(const struct part *part, struct error *error)
{
    return error_set(error, -ENOENT, "%s does not exist; give %s, such as 1G, to create it",
                     part->path, part->give_size);
}

static int create(struct part *part, struct error *error)
{
    struct stat status;
    if (lstat(part->path, &status) == 0 || errno != ENOENT)
        return 0;
    if (part->size == 0)
        return refuse_missing(part, error);
    int fd = open(part->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd < 0)
        return error_set(error, error_errno(), "cannot create %s: %s", part->path,
                         error_name(error_errno()));
    close(fd);
    part->created = true;
    return 0;
}

static int prepare_remote(const struct target *target, struct part *part, struct error *error)
{
    int status = device_open(part->path, 0, &part->device, error);
    if (status == -ENOENT) {
        status =
            part->size ? device_create(part->path, part->size, error) : refuse_missing(part, error);
        part->created = status == 0;
        if (status == 0)
            status = device_open(part->path, 0, &part->device, error);
    }
    if (status < 0)
        return status;
    part->old.st_size = (off_t)part->device->size;
    return target->force || part->created ? 0 : refuse_data(part->device, false, error);
}

static int prepare(const struct target *target, struct part *part, struct error *error)
{
    if (device_is_remote(part->path))
        return prepare_remote(target, part, error);
    int status = create(part, error);
    if (status == 0)
        status = device_open(part->path, 0, &part->device, error);
    if (status != 0)
        return status;
    if (fstat(part->device->fd, &part->old) < 0)
        return error_set(error, -EIO, "cannot examine %s: %s", part->path,
                         error_name(error_errno()));
    bool file = S_ISREG(part->old.st_mode);
    if (file && part->old.st_size == 0 && part->size == 0)
        return error_set(error, -EINVAL, "%s is empty; give %s, such as 1G", part->path,
                         part->give_size);
    return target->force ? 0 : refuse_data(part->device, file, error);
}

/* A file or an RBD image grows before it is formatted, and shrinks only afterwards. */
static int grow_part(const struct target *target, struct part *part, struct error *error)
{
    if (!(device_is_remote(part->path) || S_ISREG(part->old.st_mode)) || part->size == 0)
        return 0;
    part->resized = true;
    return device_extend(part->device, part->size, target->sparse, error);
}

/* Gives it its new length, or after a failure its old one. */
static int settle_part(const struct part *part, int status, struct error *error)
{
    if (!part->resized)
        return status;
    off_t length = status < 0 ? part->old.st_size : (off_t)part->size;
    if (device_is_remote(part->path)) {
        int settled = device_resize(part->device, (uint64_t)length, status < 0 ? NULL : error);
        return status < 0 ? status : settled;
    }
    int fd = part->device->fd;
    struct stat now;
    bool settled = fstat(fd, &now) == 0 && (now.st_size == length || ftruncate(fd, length) == 0);
    if (status == 0 && (!settled || fsync(fd) < 0))
        return error_set(error, -EIO, "cannot finish %s: %s", part->path,
                         error_name(error_errno()));
    return status;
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

static void release(const struct part *part, int status)
{
    bool remote = device_is_remote(part->path);
    if (part->created && !remote && status < 0)
        unlink(part->path);
    else if (part->created && !remote)
        sync_folder(part->path);
    device_close(part->device);
    /* Ceph does not remove an image that is open. */
    if (part->created && remote && status < 0)
        device_remove(part->path, NULL);
}

static int format_parts(const struct target *target, struct part *parts, size_t count,
                        struct format_options options, struct error *error)
{
    int status = prepare(target, &parts[SIDE_FAST], error);
    if (status == 0 && count > SIDE_SLOW)
        status = pairing_refuse_image(parts[SIDE_FAST].device, parts[SIDE_SLOW].path, error);
    if (status == 0 && count > SIDE_SLOW)
        status = prepare(target, &parts[SIDE_SLOW], error);
    for (size_t i = 0; i < count && status == 0; i++)
        status = grow_part(target, &parts[i], error);
    options.slow = parts[SIDE_SLOW].device;
    if (status == 0)
        status = format_device(parts[SIDE_FAST].device, &options, error);
    for (size_t i = 0; i < count; i++)
        status = settle_part(&parts[i], status, error);
    return status;
}

int target_format(const struct target *target, const struct format_options *options,
                  struct superblock *made, struct error *error)
{
    int status = options->size ? format_plan(options, made, error) : 0;
    if (status < 0) {
        error_prefix(error, target->path);
        return status;
    }
    char slow[PAIRING_PATH_MAX + 1];
    if (target->slow && (status = pairing_name(target->slow, slow, error)) < 0)
        return status;
    struct part parts[SIDES] = {
        [SIDE_FAST] = {.path = target->path, .give_size = "a size", .size = options->size},
        [SIDE_SLOW] = {.path = slow, .give_size = "--slow-size", .size = options->slow_size},
    };
    size_t count = target->slow ? SIDES : 1;
    struct superblock_damage damage;
    status = format_parts(target, parts, count, *options, error);
    if (status == 0)
        status = superblock_read(parts[SIDE_FAST].device, made, &damage, error);
    for (size_t i = 0; i < count; i++)
        release(&parts[i], status);
    return status;
}
