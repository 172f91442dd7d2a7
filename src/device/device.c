/* What all devices share: opening by name, the checks on a transfer, and the counters. */
#include "device/device.h"

#include "base/blocking.h"
#include "base/size.h"
#include "base/util.h"
#include "device/kinds.h"
#include "device/remote_name.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

bool device_is_remote(const char *name)
{
    return strncmp(name, REMOTE_PREFIX, strlen(REMOTE_PREFIX)) == 0;
}

int device_open(const char *path, unsigned flags, struct device **device, struct error *error)
{
    bool read_only = flags & DEVICE_READ_ONLY;
    return device_is_remote(path) ? remote_open(path, read_only, device, error)
                                  : path_open(path, read_only, device, error);
}

int device_resize(struct device *device, uint64_t size, struct error *error)
{
    int result = !device->ops->resize ? -ENOTSUP
                 : device->read_only  ? -EROFS
                                      : device->ops->resize(device, size);
    if (result < 0)
        return error_set(error, result, "cannot make %s %s long: %s", device->name,
                         size_format(size).text, error_name(result));
    device->size = align_down(size, device->sector);
    return 0;
}

int device_check(const struct device *device, bool write, const void *buffer, size_t length,
                 uint64_t offset)
{
    /* Refused on every device, so that tests in memory catch what O_DIRECT would refuse. */
    if (((uintptr_t)buffer | length | offset) & (device->sector - 1))
        return -EINVAL;
    if (write && device->read_only)
        return -EROFS;
    if (offset > device->size || length > device->size - offset)
        return -EIO;
    return 0;
}

void device_count(struct device *device, bool write, size_t length)
{
    struct device_counters *counters = &device->counters;
    /* A flush reads `writes` to learn whether it has work, so that one is ordered. */
    atomic_fetch_add(write ? &counters->writes : &counters->reads, 1);
    atomic_fetch_add_explicit(write ? &counters->write_bytes : &counters->read_bytes, length,
                              memory_order_relaxed);
}

int device_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    int result = device_check(device, false, buffer, length, offset);
    if (result < 0 || length == 0)
        return result;
    blocking_notice();
    result = device->ops->read(device, buffer, length, offset);
    if (result == 0)
        device_count(device, false, length);
    return result;
}

int device_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    int result = device_check(device, true, buffer, length, offset);
    if (result < 0 || length == 0)
        return result;
    blocking_notice();
    result = device->ops->write(device, buffer, length, offset);
    if (result == 0)
        device_count(device, true, length);
    return result;
}

int device_flush(struct device *device)
{
    if (device->read_only)
        return 0;
    blocking_notice();
    int result = device->ops->flush(device);
    if (result == 0)
        atomic_fetch_add_explicit(&device->counters.flushes, 1, memory_order_relaxed);
    return result;
}

void device_announce_closing(struct device *device)
{
    if (device->ops->announce_closing)
        device->ops->announce_closing(device);
}

void device_close(struct device *device)
{
    if (device)
        device->ops->close(device);
}

void *device_buffer(size_t length)
{
    void *buffer = NULL;
    return posix_memalign(&buffer, BLOCK_BYTES, length ? length : 1) == 0 ? buffer : NULL;
}
