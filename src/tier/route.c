/* The device that fs/ sees: cuts a transfer at chunk boundaries and sends each piece to its slot.
 */
#include "base/log.h"
#include "tier/internal.h"

#include <errno.h>
#include <stdlib.h>

struct part {
    struct io io;
    struct piece piece;
    struct transfer *transfer;
};

struct transfer {
    struct io *parent;
    size_t left;
    int result;
    struct part parts[];
};

static struct tier *tier_of(struct device *device)
{
    return container_of(device, struct tier, device);
}

bool route_in_use(const struct tier *tier, enum side side, uint32_t slot, bool writes)
{
    list_for_each (link, &tier->pieces) {
        const struct piece *piece = container_of(link, struct piece, link);
        if (piece->side == side && piece->slot == slot && (piece->write || !writes))
            return true;
    }
    return false;
}

static void count_use(struct uses *uses, uint32_t number, bool write)
{
    uint32_t place = uses->room ? uses->places[number] : 0;
    if (place >= uses->count || uses->chunks[place].chunk != number - 1) {
        if (uses->count == uses->room)
            return;
        place = uses->places[number] = uses->count++;
        uses->chunks[place] = (struct chunk_use){.chunk = number - 1};
    }
    uses->chunks[place].writes += write;
    uses->chunks[place].reads += !write;
    uses->chunks[place].last = uses->clock++;
}

/* Takes the first piece off `rest`, and makes `io` the same transfer on the device that holds it.
 */
static int begin(struct tier *tier, struct io *rest, struct piece *piece, struct io *io)
{
    uint32_t number = (uint32_t)(rest->offset >> tier->map.shift);
    uint64_t within = rest->offset & (tier_chunk_bytes(tier) - 1);
    const struct chunk *chunk = &tier->map.chunks[number];
    tier_lock(tier);
    while (!chunk_placed(chunk)) {
        tier_unlock(tier);
        int result = rest->write && number > 0 ? manager_place(tier, number) : -EIO;
        if (result != 0)
            return result;
        tier_lock(tier);
    }
    enum side side = chunk_side(chunk);
    *piece = (struct piece){.side = side, .slot = chunk->slot[side], .write = rest->write};
    list_append(&tier->pieces, &piece->link);
    if (rest->write)
        tier->marks[number] |= MARK_DIRTY;
    count_use(&tier->uses, number, rest->write);
    tier_unlock(tier);

    *io = (struct io){.device = tier->devices[side],
                      .buffer = rest->buffer,
                      .offset = ((uint64_t)piece->slot << tier->map.shift) + within,
                      .length = (uint32_t)min_u64(rest->length, tier_chunk_bytes(tier) - within),
                      .write = rest->write};
    rest->buffer = (char *)rest->buffer + io->length;
    rest->offset += io->length;
    rest->length -= io->length;
    return 0;
}

static void end(struct tier *tier, struct piece *piece, int result)
{
    /* The caller's own message names the image. */
    if (result != 0 && piece->side == SIDE_SLOW)
        log_error("%s: cannot %s the slow device: %s", tier->devices[SIDE_SLOW]->name,
                  piece->write ? "write" : "read", error_name(result));
    tier_lock(tier);
    list_remove(&piece->link);
    tier_unlock(tier);
}

static void let_go(struct transfer *transfer, int result)
{
    transfer->result = transfer->result ? transfer->result : result;
    if (--transfer->left > 0)
        return;
    io_finish(transfer->parent, transfer->result);
    free(transfer);
}

static void part_done(struct io *io, int result)
{
    struct part *part = container_of(io, struct part, io);
    end(tier_of(part->transfer->parent->device), &part->piece, result);
    let_go(part->transfer, result);
}

static void route_start(struct device *device, struct io *io)
{
    struct tier *tier = tier_of(device);
    size_t count =
        ((io->offset + io->length - 1) >> tier->map.shift) - (io->offset >> tier->map.shift) + 1;
    struct transfer *transfer = malloc(sizeof(*transfer) + count * sizeof(struct part));
    if (!transfer) {
        io_finish(io, -ENOMEM);
        return;
    }
    *transfer = (struct transfer){.parent = io, .left = 1};
    struct io rest = *io;
    int result = 0;
    for (struct part *part = transfer->parts; rest.length > 0; part++) {
        result = begin(tier, &rest, &part->piece, &part->io);
        if (result != 0)
            break;
        part->transfer = transfer;
        part->io.done = part_done;
        transfer->left++;
        io_queue_add(io->queue, &part->io);
    }
    let_go(transfer, result);
}

static int transfer_now(struct device *device, struct io rest, size_t length)
{
    int result = length > UINT32_MAX ? -EINVAL : 0;
    for (rest.length = (uint32_t)length; rest.length > 0 && result == 0;) {
        struct piece piece;
        struct io io;
        result = begin(tier_of(device), &rest, &piece, &io);
        if (result != 0)
            break;
        result = io.write ? device_write(io.device, io.buffer, io.length, io.offset)
                          : device_read(io.device, io.buffer, io.length, io.offset);
        end(tier_of(device), &piece, result);
    }
    return result;
}

static int route_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    return transfer_now(device, (struct io){.buffer = buffer, .offset = offset}, length);
}

static int route_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    return transfer_now(
        device, (struct io){.buffer = (void *)buffer, .offset = offset, .write = true}, length);
}

/* Data is durable only with the rows that say where it is. */
static int route_flush(struct device *device)
{
    return store_commit(tier_of(device)->store);
}

static const struct device_ops route_ops = {
    .read = route_read,
    .write = route_write,
    .flush = route_flush,
    .start = route_start,
};

void route_init(struct tier *tier)
{
    const struct device *fast = tier->devices[SIDE_FAST], *slow = tier->devices[SIDE_SLOW];
    tier->device = (struct device){.ops = &route_ops,
                                   .name = fast->name,
                                   .size = (uint64_t)tier->map.end << tier->map.shift,
                                   .sector = (uint32_t)max_u64(fast->sector, slow->sector),
                                   .fd = -1,
                                   .direct = fast->direct && slow->direct,
                                   .read_only = fast->read_only};
    list_init(&tier->pieces);
}
