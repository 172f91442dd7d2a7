/* The bytes are in chunks. A missing chunk is zeros, and a shared one is copied before a write. */
#include "device/memory.h"

#include "base/util.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define CHUNK_BYTES (32 * KIB)

struct chunk {
    atomic_uint references;
    char bytes[CHUNK_BYTES];
};

struct memory_device {
    struct device device;
    pthread_mutex_t lock;
    size_t count;
    struct chunk *chunks[];
};

static struct memory_device *memory_of(struct device *device)
{
    return container_of(device, struct memory_device, device);
}

static void chunk_release(struct chunk *chunk)
{
    if (chunk && atomic_fetch_sub(&chunk->references, 1) == 1)
        free(chunk);
}

/* Makes the chunk in `slot` this device's alone. */
static int chunk_own(struct chunk **slot)
{
    struct chunk *old = *slot;
    if (old && atomic_load(&old->references) == 1)
        return 0;
    struct chunk *chunk = calloc(1, sizeof(*chunk));
    if (!chunk)
        return -ENOMEM;
    atomic_init(&chunk->references, 1);
    if (old)
        memcpy(chunk->bytes, old->bytes, CHUNK_BYTES);
    chunk_release(old);
    *slot = chunk;
    return 0;
}

static int transfer(struct device *device, bool write, char *buffer, size_t length, uint64_t offset)
{
    if (offset > device->size || length > device->size - offset)
        return -EIO;
    struct memory_device *memory = memory_of(device);
    int result = 0;
    pthread_mutex_lock(&memory->lock);
    while (length > 0 && result == 0) {
        struct chunk **slot = &memory->chunks[offset / CHUNK_BYTES];
        size_t start = offset % CHUNK_BYTES;
        size_t part = min_u64(length, CHUNK_BYTES - start);
        if (write) {
            result = chunk_own(slot);
            if (result == 0)
                memcpy((*slot)->bytes + start, buffer, part);
        } else if (*slot) {
            memcpy(buffer, (*slot)->bytes + start, part);
        } else {
            memset(buffer, 0, part);
        }
        buffer += part;
        length -= part;
        offset += part;
    }
    pthread_mutex_unlock(&memory->lock);
    return result;
}

int memory_device_peek(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    return transfer(device, false, buffer, length, offset);
}

int memory_device_poke(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    return transfer(device, true, (char *)buffer, length, offset);
}

static int memory_flush(struct device *device)
{
    (void)device;
    return 0;
}

static void memory_close(struct device *device)
{
    struct memory_device *memory = memory_of(device);
    for (size_t i = 0; i < memory->count; i++)
        chunk_release(memory->chunks[i]);
    pthread_mutex_destroy(&memory->lock);
    free(memory);
}

static const struct device_ops memory_ops = {
    .read = memory_device_peek,
    .write = memory_device_poke,
    .flush = memory_flush,
    .close = memory_close,
};

int memory_device_create(uint64_t size, uint32_t sector, struct device **device)
{
    if (sector < 512 || sector > BLOCK_BYTES || (sector & (sector - 1)) || size % sector)
        return -EINVAL;
    size_t count = div_up(size, CHUNK_BYTES);
    struct memory_device *memory = calloc(1, sizeof(*memory) + count * sizeof(struct chunk *));
    if (!memory)
        return -ENOMEM;
    memory->device = (struct device){
        .ops = &memory_ops,
        .name = "memory",
        .size = size,
        .sector = sector,
        .fd = -1,
        .direct = true,
    };
    pthread_mutex_init(&memory->lock, NULL);
    memory->count = count;
    *device = &memory->device;
    return 0;
}

int memory_device_clone(struct device *source, unsigned flags, struct device **device)
{
    if (source->ops != &memory_ops)
        return -EINVAL;
    int result = memory_device_create(source->size, source->sector, device);
    if (result < 0)
        return result;
    struct memory_device *from = memory_of(source);
    struct memory_device *to = memory_of(*device);
    to->device.read_only = flags & DEVICE_READ_ONLY;
    pthread_mutex_lock(&from->lock);
    for (size_t i = 0; i < from->count; i++) {
        if (!from->chunks[i])
            continue;
        atomic_fetch_add(&from->chunks[i]->references, 1);
        to->chunks[i] = from->chunks[i];
    }
    pthread_mutex_unlock(&from->lock);
    return 0;
}
