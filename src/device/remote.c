/*
 * An RBD image as a device, through the module in device/rbd/, which is loaded when first needed.
 *
 * 1. Once the lock is lost or the snapshot removed, every transfer fails: another writer may have
 *    changed anything.
 * 2. A failed flush is final, as on a file.
 */
#include "base/beside.h"
#include "base/log.h"
#include "base/util.h"
#include "device/kinds.h"
#include "device/rbd/module.h"

#include <dlfcn.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>

#define SECTOR_BYTES 512
#define WAITED_BYTES_MAX (64 * MIB)
#define PACKAGE_ADVICE "install the package grainfs-ceph, or build with librbd-dev installed"

struct remote {
    struct device device;
    const struct rbd_module *module;
    struct rbd *rbd;
    atomic_bool lost, flush_failed;
    _Atomic uint64_t flushed_writes; /* the writes that had completed when a good flush began */
    char name[];
};

struct waited {
    struct io io;
    sem_t ended;
};

static struct remote *remote_of(struct device *device)
{
    return container_of(device, struct remote, device);
}

/* It is never unloaded: Ceph's libraries leave threads and destructors behind. */
static int load_module(const char *text, const struct rbd_module **module, struct error *error)
{
    char path[PATH_MAX];
    struct error cause;
    if (beside_find("device/rbd", "rbd.so", path, &cause) < 0)
        return error_set(error, -ENOPKG, "%s needs the Ceph module (%s); " PACKAGE_ADVICE, text,
                         cause.text);
    void *handle = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    *module = handle ? dlsym(handle, RBD_MODULE_SYMBOL) : NULL;
    if (!*module)
        return error_set(error, -ELIBACC, "%s: cannot load the Ceph module (%s); " PACKAGE_ADVICE,
                         text, dlerror()); // NOLINT(concurrency-mt-unsafe): glibc's is per thread
    if (strcmp((*module)->version, GRAINFS_VERSION) != 0)
        return error_set(error, -ELIBBAD, "%s: %s is of version %s, not %s; " PACKAGE_ADVICE, text,
                         path, (*module)->version, GRAINFS_VERSION);
    return 0;
}

static int prepare(const char *text, bool read_only, struct remote_name *name,
                   const struct rbd_module **module, struct error *error)
{
    int result = remote_name_parse(text, name, error);
    if (result == 0 && name->snapshot && !read_only)
        return error_set(error, -EROFS,
                         "%s is a snapshot and cannot be written; mount it with -o ro, or write "
                         "to a clone",
                         text);
    return result < 0 ? result : load_module(text, module, error);
}

/* Turns the module's result into a device's. */
static int settle(struct remote *remote, int result)
{
    if (result != RBD_LOCK_LOST && result != RBD_SNAPSHOT_GONE)
        return result;
    if (!atomic_exchange(&remote->lost, true))
        log_error("%s: %s; nothing more is read or written: unmount it", remote->name,
                  result == RBD_SNAPSHOT_GONE ? "the snapshot has been removed"
                  : remote->device.read_only  ? "the cluster has blocklisted this client"
                                              : "the exclusive lock has been lost");
    return -EIO;
}

static void begin(struct io *io, rbd_finish *finish)
{
    struct remote *remote = remote_of(io->device);
    if (remote->lost)
        finish(io, -EIO);
    else
        remote->module->start(remote->rbd, io, finish);
}

static void finish_queued(struct io *io, int result)
{
    io_finish(io, settle(remote_of(io->device), result));
}

static void remote_start(struct device *device, struct io *io)
{
    (void)device;
    begin(io, finish_queued);
}

static void finish_waited(struct io *io, int result)
{
    io->result = settle(remote_of(io->device), result);
    sem_post(&container_of(io, struct waited, io)->ended);
}

static int transfer(struct device *device, bool write, char *buffer, size_t length, uint64_t offset)
{
    struct waited waited = {.io = {.device = device, .write = write}};
    sem_init(&waited.ended, 0, 0);
    for (size_t at = 0; at < length && waited.io.result == 0; at += WAITED_BYTES_MAX) {
        waited.io.buffer = buffer + at;
        waited.io.offset = offset + at;
        waited.io.length = (uint32_t)min_u64(length - at, WAITED_BYTES_MAX);
        begin(&waited.io, finish_waited);
        while (sem_wait(&waited.ended) != 0)
            continue;
    }
    sem_destroy(&waited.ended);
    return waited.io.result;
}

static int remote_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    return transfer(device, false, buffer, length, offset);
}

static int remote_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    return transfer(device, true, (char *)buffer, length, offset);
}

static int remote_flush(struct device *device)
{
    struct remote *remote = remote_of(device);
    uint64_t writes = device->counters.writes;
    if (remote->lost || remote->flush_failed)
        return -EIO;
    /* So a commit that wrote only to another device does not wait for the cluster. */
    if (writes == remote->flushed_writes)
        return 0;
    int result = settle(remote, remote->module->flush(remote->rbd));
    if (result < 0)
        remote->flush_failed = true;
    else
        remote->flushed_writes = writes;
    return result;
}

static int remote_resize(struct device *device, uint64_t size)
{
    struct remote *remote = remote_of(device);
    return remote->lost ? -EIO : settle(remote, remote->module->resize(remote->rbd, size));
}

static void remote_announce_closing(struct device *device)
{
    if (!remote_of(device)->lost)
        remote_of(device)->module->announce_closing(remote_of(device)->rbd);
}

static void remote_close(struct device *device)
{
    struct remote *remote = remote_of(device);
    remote->module->close(remote->rbd);
    free(remote);
}

static const struct device_ops remote_ops = {
    .read = remote_read,
    .write = remote_write,
    .flush = remote_flush,
    .close = remote_close,
    .announce_closing = remote_announce_closing,
    .resize = remote_resize,
    .start = remote_start,
};

int remote_open(const char *text, bool read_only, struct device **device, struct error *error)
{
    struct remote_name name;
    const struct rbd_module *module;
    int result = prepare(text, read_only, &name, &module, error);
    if (result < 0)
        return result;
    size_t name_bytes = strlen(text) + 1;
    struct remote *remote = calloc(1, sizeof(*remote) + name_bytes);
    if (!remote)
        return error_set(error, -ENOMEM, "%s: out of memory", text);
    uint64_t size;
    result = module->open(&name, read_only, &remote->rbd, &size, error);
    if (result < 0) {
        free(remote);
        return result;
    }
    memcpy(remote->name, text, name_bytes);
    remote->module = module;
    remote->device = (struct device){.ops = &remote_ops,
                                     .name = remote->name,
                                     .size = align_down(size, SECTOR_BYTES),
                                     .sector = SECTOR_BYTES,
                                     .fd = -1,
                                     .direct = true,
                                     .read_only = read_only};
    *device = &remote->device;
    return 0;
}

int device_create(const char *name, uint64_t size, struct error *error)
{
    struct remote_name parsed;
    const struct rbd_module *module;
    int result = prepare(name, false, &parsed, &module, error);
    return result < 0 ? result : module->create(&parsed, size, error);
}

int device_remove(const char *name, struct error *error)
{
    struct remote_name parsed;
    const struct rbd_module *module;
    int result = prepare(name, false, &parsed, &module, error);
    return result < 0 ? result : module->remove(&parsed, error);
}
