/* A batch of moves: copied together, made durable by one commit, and then retired. */
#include "tier/internal.h"

#include <errno.h>

static enum side source_side(const struct move *move)
{
    return move->to == SIDE_FAST ? SIDE_SLOW : SIDE_FAST;
}

/* -EALREADY if the chunk is not at rest on the other side, and -ENOSPC if there is no slot. */
int move_add(struct tier *tier, uint32_t number, enum side to, bool hinted)
{
    const struct chunk *chunk = &tier->map.chunks[number];
    if (!chunk_placed(chunk) || chunk_side(chunk) == to || (tier->marks[number] & MARK_MOVING))
        return -EALREADY;
    bool linked = chunk_linked(chunk);
    uint32_t target = linked ? manager_unlink(tier, number) : manager_take_slot(tier, to);
    if (!target)
        return -ENOSPC;
    tier->marks[number] |= MARK_MOVING;
    tier->hinted_moves += hinted;
    tier->batch.moves[tier->batch.count++] = (struct move){.number = number,
                                                           .to = to,
                                                           .source = chunk->slot[chunk_side(chunk)],
                                                           .target = target,
                                                           .copies = !linked,
                                                           .hinted = hinted};
    return 0;
}

static bool any_contended(struct tier *tier)
{
    bool any = false;
    tier_lock(tier);
    for (unsigned i = 0; i < tier->batch.count; i++)
        any |= (tier->marks[tier->batch.moves[i].number] & MARK_CONTENDED) != 0;
    tier_unlock(tier);
    return any;
}

/* From here on, the dirty mark means that a write has spoiled the move. */
static void begin_copies(struct tier *tier)
{
    tier_lock(tier);
    for (unsigned i = 0; i < tier->batch.count; i++) {
        struct move *move = &tier->batch.moves[i];
        move->copies |= (tier->marks[move->number] & MARK_DIRTY) != 0;
        if (route_in_use(tier, source_side(move), move->source, true))
            move->result = -EAGAIN;
        else
            tier->marks[move->number] &= (uint8_t)~MARK_DIRTY;
    }
    tier_unlock(tier);
}

static void note_result(struct io *io, int result)
{
    container_of(io, struct move, io)->result = result;
}

/* Reads or writes `length` bytes of every chunk that is still being copied. Returns their sum. */
static uint64_t transfer_all(struct tier *tier, uint64_t within, uint32_t length, bool write)
{
    struct batch_of_moves *batch = &tier->batch;
    uint64_t bytes = 0;
    for (unsigned i = 0; i < batch->count; i++) {
        struct move *move = &batch->moves[i];
        if (!move->copies || move->result != 0)
            continue;
        uint64_t slot = write ? move->target : move->source;
        move->io = (struct io){.device = tier->devices[write ? move->to : source_side(move)],
                               .buffer = batch->buffer + (size_t)i * length,
                               .offset = (slot << tier->map.shift) + within,
                               .length = length,
                               .write = write,
                               .done = note_result};
        io_queue_add(batch->queue, &move->io);
        bytes += length;
    }
    while (io_queue_pending(batch->queue))
        io_queue_wait(batch->queue);
    return bytes;
}

static uint64_t copy_all(struct tier *tier)
{
    uint32_t length = (uint32_t)min_u64(tier_chunk_bytes(tier), BATCH_BYTES);
    uint64_t bytes = 0;
    for (uint64_t within = 0; within < tier_chunk_bytes(tier); within += length) {
        bytes += transfer_all(tier, within, length, false);
        transfer_all(tier, within, length, true);
    }
    return bytes;
}

/* Before the switch, so that no read is sent to a copy that the device has dropped. */
static void flush_copies(struct tier *tier)
{
    int result = 0;
    for (enum side side = 0; side < SIDES && result == 0; side++)
        result = device_flush(tier->devices[side]);
    if (result == 0)
        return;
    /* The device may have dropped files' writes too, and a second flush would not say so. */
    store_lock(tier->store);
    store_fail(tier->store, result);
    store_unlock(tier->store);
}

static void switch_over(struct tier *tier, struct move *move)
{
    store_lock(tier->store);
    tier_lock(tier);
    uint8_t *marks = &tier->marks[move->number];
    if (move->result == 0)
        move->result = store_failed(tier->store) ? -EROFS : *marks & MARK_DIRTY ? -EAGAIN : 0;
    *marks = (*marks & ~MARK_CONTENDED) | (move->result == -EAGAIN ? MARK_CONTENDED : 0);
    if (move->result == 0) {
        manager_set_primary(tier, move->number, move->to, move->target);
        tier->moved[move->to]++;
    }
    tier_unlock(tier);
    if (move->result == 0)
        manager_store_row(tier, move->number);
    store_unlock(tier->store);
}

/* Returns a failure of a device or the store, if there was one. A spoiled move is none. */
int move_run(struct tier *tier, uint64_t *copied)
{
    bool hold = any_contended(tier);
    if (hold)
        tier->writers.hold(tier->writers.context, true);
    begin_copies(tier);
    *copied = copy_all(tier);
    if (*copied)
        flush_copies(tier);
    int failure = 0;
    bool switched = false;
    for (unsigned i = 0; i < tier->batch.count; i++) {
        struct move *move = &tier->batch.moves[i];
        switch_over(tier, move);
        switched |= move->result == 0;
        failure = move->result == 0 || move->result == -EAGAIN ? failure : move->result;
    }
    if (hold)
        tier->writers.hold(tier->writers.context, false);
    int committed = switched ? store_commit(tier->store) : 0;
    return failure ? failure : committed;
}

static void retire(struct tier *tier, const struct move *move)
{
    uint8_t *marks = &tier->marks[move->number];
    *marks &= (uint8_t)~MARK_MOVING;
    if (move->result != 0)
        slots_give(&tier->map.slots[move->to], move->target);
    else if (move->to == SIDE_FAST)
        manager_link(tier, move->number, move->source);
    else
        slots_give(&tier->map.slots[SIDE_FAST], move->source);
    tier->hinted_moves -= move->hinted;
    if (move->hinted && move->result == -EAGAIN)
        manager_queue(tier, move->number);
    manager_tell(tier, move->number, 0);
}

/* Gives up the slots that the batch has left. False while a read is still in one. */
bool move_retire(struct tier *tier)
{
    struct batch_of_moves *batch = &tier->batch;
    bool busy = false;
    tier_lock(tier);
    for (unsigned i = 0; i < batch->count && !busy; i++) {
        const struct move *move = &batch->moves[i];
        busy = move->result == 0 && route_in_use(tier, source_side(move), move->source, false);
    }
    /* After a failed commit the image may still name the old slots, so they are never given up. */
    bool failed = store_failed(tier->store);
    for (unsigned i = 0; i < batch->count && !busy && !failed; i++)
        retire(tier, &batch->moves[i]);
    tier_unlock(tier);
    if (busy)
        return false;
    for (; batch->count > 0; batch->count--) {
        uint32_t number = batch->moves[batch->count - 1].number;
        manager_reap(tier, number, number + 1);
    }
    return true;
}
