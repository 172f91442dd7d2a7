#include "store/area.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define WINDOW_BYTES (128 * KIB)
/* A scan of one table steps over the pages of those that grew along with it. */
#define SCAN_STRIDE (64 * KIB)
#define PENDING_BYTES (512 * KIB)

int area_init(struct area *area, struct device *device, const struct region *regions, size_t count)
{
    *area = (struct area){.device = device, .regions = regions, .region_count = count};
    for (size_t i = 0; i < count; i++)
        area->size += regions[i].count * BLOCK_BYTES;
    area->window.bytes = device_buffer(WINDOW_BYTES);
    area->pending.bytes = device_buffer(PENDING_BYTES);
    return area->window.bytes && area->pending.bytes ? 0 : -ENOMEM;
}

void area_destroy(struct area *area)
{
    free(area->window.bytes);
    free(area->pending.bytes);
}

static int transfer(struct area *area, bool write, uint8_t *bytes, size_t length, uint64_t offset)
{
    for (size_t i = 0; i < area->region_count && length > 0; i++) {
        uint64_t size = area->regions[i].count * BLOCK_BYTES;
        if (offset >= size) {
            offset -= size;
            continue;
        }
        size_t part = min_u64(length, size - offset);
        uint64_t at = area->regions[i].start * BLOCK_BYTES + offset;
        int status = write ? device_write(area->device, bytes, part, at)
                           : device_read(area->device, bytes, part, at);
        if (status < 0)
            return status;
        bytes += part;
        length -= part;
        offset = 0;
    }
    return 0;
}

static bool holds(const struct area_buffer *buffer, uint64_t offset)
{
    return offset >= buffer->start && offset - buffer->start < buffer->length;
}

static int fill_window(struct area *area, size_t length, uint64_t offset)
{
    struct area_buffer *window = &area->window;
    uint64_t start = align_down(offset, BLOCK_BYTES);
    size_t needed = min_u64(align_up(offset + length, BLOCK_BYTES) - start, WINDOW_BYTES);
    size_t wanted = needed;
    if (start > window->start && start <= window->start + window->length + SCAN_STRIDE)
        wanted = min_u64(clamp_u64(2 * window->length, needed, WINDOW_BYTES), area->size - start);
    window->length = 0;
    int status = transfer(area, false, window->bytes, wanted, start);
    if (status < 0 && wanted > needed) {
        /* A bad sector that nobody asked for is no reason to fail. */
        wanted = needed;
        status = transfer(area, false, window->bytes, wanted, start);
    }
    window->start = start;
    window->length = status < 0 ? 0 : wanted;
    return status;
}

int area_read(struct area *area, void *bytes, size_t length, uint64_t offset)
{
    if (offset > area->size || length > area->size - offset)
        return -EINVAL;
    for (uint8_t *out = bytes; length > 0;) {
        const struct area_buffer *from = &area->pending;
        size_t part = length;
        if (!holds(from, offset)) {
            if (from->length > 0 && from->start > offset)
                part = min_u64(part, from->start - offset);
            from = &area->window;
            bool whole = holds(from, offset) && holds(from, offset + part - 1);
            int status = whole ? 0 : fill_window(area, part, offset);
            if (status < 0)
                return status;
        }
        part = min_u64(part, from->start + from->length - offset);
        memcpy(out, from->bytes + (offset - from->start), part);
        out += part;
        offset += part;
        length -= part;
    }
    return 0;
}

int area_drain(struct area *area)
{
    struct area_buffer *pending = &area->pending;
    if (!area->dirty)
        return 0;
    size_t padded = align_up(pending->length, BLOCK_BYTES);
    memset(pending->bytes + pending->length, 0, padded - pending->length);
    area->window.length = 0;
    int status = transfer(area, true, pending->bytes, padded, pending->start);
    if (status < 0)
        return status;
    /* A partial last block stays, so that the next append need not read it back. */
    size_t whole = align_down(pending->length, BLOCK_BYTES);
    pending->start += whole;
    pending->length -= whole;
    memmove(pending->bytes, pending->bytes + whole, pending->length);
    area->dirty = false;
    return 0;
}

int area_write(struct area *area, const void *bytes, size_t length, uint64_t offset)
{
    struct area_buffer *pending = &area->pending;
    if (offset > area->size || length > area->size - offset)
        return -ENOSPC;
    if (offset != pending->start + pending->length) {
        int status = offset % BLOCK_BYTES ? -EINVAL : area_drain(area);
        if (status < 0)
            return status;
        pending->start = offset;
        pending->length = 0;
    }
    for (const uint8_t *in = bytes; length > 0;) {
        int status = pending->length == PENDING_BYTES ? area_drain(area) : 0;
        if (status < 0)
            return status;
        size_t part = min_u64(length, PENDING_BYTES - pending->length);
        memcpy(pending->bytes + pending->length, in, part);
        pending->length += part;
        area->dirty = true;
        in += part;
        length -= part;
    }
    return 0;
}
