#include "device/extend.h"

#include "base/size.h"
#include "base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

static bool examine_file(const struct device *device, struct stat *file)
{
    return device->fd >= 0 && fstat(device->fd, file) == 0 && S_ISREG(file->st_mode);
}

static uint64_t allocated(const struct stat *file)
{
    return (uint64_t)file->st_blocks * 512;
}

bool device_is_file(const struct device *device)
{
    struct stat file;
    return examine_file(device, &file);
}

bool device_is_sparse(const struct device *device)
{
    struct stat file;
    return examine_file(device, &file) && allocated(&file) < device->size;
}

/* A failed fallocate() keeps what it got, so ask first rather than fill the host's disk. */
static int allocate(int fd, const struct stat *old, uint64_t size)
{
    struct statvfs host;
    uint64_t needed = size - min_u64(size, allocated(old));
    if (fstatvfs(fd, &host) == 0 && host.f_blocks > 0 &&
        needed > (uint64_t)(geteuid() == 0 ? host.f_bfree : host.f_bavail) * host.f_frsize)
        return -ENOSPC;
    return fallocate(fd, 0, 0, (off_t)size) == 0 || errno == EOPNOTSUPP ? 0 : error_errno();
}

static int extend_file(struct device *device, const struct stat *old, uint64_t size, bool sparse,
                       struct error *error)
{
    int status = sparse ? 0 : allocate(device->fd, old, size);
    if (status == 0 && size > (uint64_t)old->st_size && ftruncate(device->fd, (off_t)size) < 0)
        status = error_errno();
    if (status == 0 && fsync(device->fd) < 0)
        status = error_errno();
    if (status == 0) {
        device->size = max_u64(device->size, align_down(size, device->sector));
        return 0;
    }
    device_retract(device, (uint64_t)old->st_size);
    return error_set(error, status, "cannot make %s %s long: %s; give a smaller size%s",
                     device->name, size_format(size).text, error_name(status),
                     status == -ENOSPC && !sparse ? ", or --sparse" : "");
}

int device_extend(struct device *device, uint64_t size, bool sparse, struct error *error)
{
    struct stat file;
    if (examine_file(device, &file))
        return extend_file(device, &file, size, sparse, error);
    if (align_down(size, BLOCK_BYTES) <= device->size)
        return 0;
    if (device->ops->resize)
        return device_resize(device, size, error);
    return error_set(error, -ENOSPC, "%s has only %s; give a smaller size, or none", device->name,
                     size_format(device->size).text);
}

void device_retract(struct device *device, uint64_t size)
{
    struct stat file;
    if (!examine_file(device, &file)) {
        if (size < device->size)
            device_resize(device, size, NULL);
    } else if (size < (uint64_t)file.st_size && ftruncate(device->fd, (off_t)size) == 0) {
        device->size = align_down(size, device->sector);
    }
}
