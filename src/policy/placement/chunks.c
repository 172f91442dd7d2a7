#include "policy/placement/chunks.h"

#include "base/mapping.h"

#include <errno.h>
#include <stdlib.h>

#define ROOM_MIN 256

static uint64_t state_bytes(const struct chunks *chunks)
{
    return max_u64(chunks->count, 1) * sizeof(*chunks->states);
}

int chunks_init(struct chunks *chunks, uint32_t count)
{
    *chunks = (struct chunks){.count = count};
    chunks->states = mapping_zeroed(state_bytes(chunks));
    bool failed = !chunks->states || chunk_set_init(&chunks->archived, count) ||
                  chunk_set_init(&chunks->idle, count) || chunk_set_init(&chunks->fresh, count) ||
                  chunk_set_init(&chunks->fresh_wanted, count) ||
                  chunk_set_init(&chunks->just_archived, count);
    return failed ? -ENOMEM : 0;
}

void chunks_free(struct chunks *chunks)
{
    mapping_free(chunks->states, state_bytes(chunks));
    chunk_set_free(&chunks->archived);
    chunk_set_free(&chunks->idle);
    chunk_set_free(&chunks->fresh);
    chunk_set_free(&chunks->fresh_wanted);
    chunk_set_free(&chunks->just_archived);
    free(chunks->records);
    free(chunks->scratch);
}

uint64_t chunks_memory(const struct chunks *chunks)
{
    return state_bytes(chunks) + 5 * sizeof(uint64_t) * chunks->idle.word_count +
           chunks->record_room * (sizeof(*chunks->records) + sizeof(*chunks->scratch));
}

struct chunk_record *chunks_record(const struct chunks *chunks, uint32_t chunk)
{
    uint32_t number = chunks->states[chunk].record;
    return number ? &chunks->records[number - 1] : NULL;
}

static bool resize(struct chunks *chunks, uint32_t room)
{
    struct chunk_record *records = realloc(chunks->records, room * sizeof(*records));
    struct ranked *scratch = realloc(chunks->scratch, room * sizeof(*scratch));
    chunks->records = records ? records : chunks->records;
    chunks->scratch = scratch ? scratch : chunks->scratch;
    if ((records && scratch) || room < chunks->record_room)
        chunks->record_room = room;
    return chunks->record_room == room;
}

static void file_in_sets(struct chunks *chunks, uint32_t chunk, bool fresh)
{
    struct chunk_state state = chunks->states[chunk];
    bool leavable = state.place == CHUNK_FAST && !state.moving;
    chunk_set_put(&chunks->fresh, chunk, leavable && fresh);
    chunk_set_put(&chunks->fresh_wanted, chunk, false);
    chunk_set_put(&chunks->archived, chunk, leavable && !fresh && state.archived);
    chunk_set_put(&chunks->idle, chunk, leavable && !fresh && !state.archived && !state.record);
}

struct chunk_record *chunks_track(struct chunks *chunks, uint32_t chunk)
{
    if (chunk >= chunks->count || chunks->states[chunk].place == CHUNK_NOWHERE)
        return NULL;
    if (chunks->states[chunk].record)
        return chunks_record(chunks, chunk);
    if (chunks->record_count == chunks->record_room &&
        !resize(chunks, ROOM_MIN + chunks->record_room / 2 * 3))
        return NULL;
    chunks->records[chunks->record_count] =
        (struct chunk_record){.chunk = chunk, .was_fast = chunk_set_has(&chunks->idle, chunk)};
    chunks->states[chunk].record = ++chunks->record_count;
    file_in_sets(chunks, chunk, true);
    return chunks_record(chunks, chunk);
}

void chunks_forget(struct chunks *chunks, struct chunk_record *record)
{
    uint32_t chunk = record->chunk;
    *record = chunks->records[--chunks->record_count];
    chunks->states[record->chunk].record = chunks->states[chunk].record;
    chunks->states[chunk].record = 0;
    file_in_sets(chunks, chunk, false);
}

void chunks_place(struct chunks *chunks, uint32_t chunk, enum chunk_place place, bool moving)
{
    struct chunk_state *state = &chunks->states[chunk];
    if (state->place == place && state->moving == moving)
        return;
    /* What a mount finds in place before its first epoch is old, not new. */
    bool found = state->place == CHUNK_NOWHERE && !chunks->epoch;
    chunks->fast_count -= state->place == CHUNK_FAST;
    chunks->fast_count += place == CHUNK_FAST;
    state->place = place;
    state->moving = moving;
    if (place == CHUNK_NOWHERE) {
        state->archived = false;
        if (state->record)
            chunks_forget(chunks, chunks_record(chunks, chunk));
    }
    file_in_sets(chunks, chunk, !found);
}

void chunks_archive(struct chunks *chunks, uint32_t chunk, bool archived)
{
    chunks->states[chunk].archived = archived;
    chunk_set_put(&chunks->just_archived, chunk, archived);
    file_in_sets(chunks, chunk, !archived);
}

void chunks_settle(struct chunks *chunks)
{
    for (uint32_t chunk;
         chunk_set_any(&chunks->fresh, &chunk) || chunk_set_any(&chunks->fresh_wanted, &chunk);)
        file_in_sets(chunks, chunk, false);
    for (uint32_t chunk; chunk_set_any(&chunks->just_archived, &chunk);)
        chunk_set_put(&chunks->just_archived, chunk, false);
    if (chunks->record_room > 4 * (chunks->record_count + ROOM_MIN))
        resize(chunks, 2 * (chunks->record_count + ROOM_MIN));
}

void chunks_choose(struct chunks *chunks, enum predictor predictor, uint32_t wanted)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < chunks->record_count; i++) {
        struct chunk_record *record = &chunks->records[i];
        struct chunk_state state = chunks->states[record->chunk];
        record->chosen &= ~(1U << predictor);
        /* Among equals, one that is there already saves a move. */
        uint64_t key = rank_key(record->predicted[predictor]) << 32 |
                       (uint64_t)(state.place == CHUNK_FAST) << 31 |
                       rank_key(record->predicted[PREDICT_LONG]);
        if (record->predicted[predictor] > 0 && !state.archived)
            chunks->scratch[count++] = (struct ranked){key, i};
    }
    rank_select(chunks->scratch, count, wanted);
    for (uint32_t i = 0; i < count && i < wanted; i++)
        chunks->records[chunks->scratch[i].id].chosen |= 1U << predictor;
}
