/*
 * What a mount keeps of placement for the next, in little-endian words of 32 bits:
 *
 *   header    as enum field
 *   weights   of the LSTM, as floats; none if they do not fit
 *   records   of the most used chunks: the number, and the long average of accesses as a float
 *   checksum  FNV-1a of all bytes before it
 */
#include "policy/placement/internal.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define MAGIC UINT32_C(0x31434c50) /* "PLC1" */
#define WORD sizeof(uint32_t)
#define ACCESSES_MAX 0x1p34F
#define WEIGHT_MAX 1e4F

enum field {
    FIELD_MAGIC,
    FIELD_SHAPE, /* of the network */
    FIELD_WEIGHTS,
    FIELD_RECORDS,
    FIELD_SPAN, /* of the long average, as a float */
    FIELDS,
};

/* `value` is a uint32_t or a float. */
static void put(uint8_t *bytes, size_t at, const void *value)
{
    uint32_t word;
    memcpy(&word, value, WORD);
    word = htole32(word);
    memcpy(bytes + at * WORD, &word, WORD);
}

static uint32_t get(const uint8_t *bytes, size_t at)
{
    uint32_t word;
    memcpy(&word, bytes + at * WORD, WORD);
    return le32toh(word);
}

static float get_float(const uint8_t *bytes, size_t at)
{
    uint32_t word = get(bytes, at);
    float value;
    memcpy(&value, &word, WORD);
    return value;
}

static uint32_t checksum(const uint8_t *bytes, size_t words)
{
    uint32_t sum = UINT32_C(2166136261);
    for (size_t i = 0; i < words * WORD; i++)
        sum = (sum ^ bytes[i]) * UINT32_C(16777619);
    return sum;
}

static uint32_t shape_word(struct lstm_shape shape)
{
    return shape.inputs << 24 | shape.layers << 16 | shape.width;
}

static int put_records(const struct chunks *chunks, uint32_t count, uint8_t *bytes, size_t at)
{
    struct ranked *best = calloc(chunks->record_count + 1, sizeof(*best));
    if (!best)
        return -ENOMEM;
    for (uint32_t i = 0; i < chunks->record_count; i++)
        best[i] = (struct ranked){rank_key(chunks->records[i].predicted[PREDICT_LONG]), i};
    rank_select(best, chunks->record_count, count);
    for (uint32_t i = 0; i < count; i++) {
        const struct chunk_record *record = &chunks->records[best[i].id];
        put(bytes, at++, &record->chunk);
        put(bytes, at++, &record->predicted[PREDICT_LONG]);
    }
    free(best);
    return 0;
}

int placement_save(const struct placement *placement, size_t limit, void **bytes, size_t *size)
{
    if (limit < (FIELDS + 1) * WORD)
        return -ENOSPC;
    size_t room = limit / WORD - FIELDS - 1;
    uint32_t header[FIELDS] = {MAGIC};
    const struct trainer *trainer = placement->forecast ? &placement->forecast->trainer : NULL;
    if (trainer && trainer->ready && trainer->weight_count <= room) {
        header[FIELD_SHAPE] = shape_word(trainer->network.shape);
        header[FIELD_WEIGHTS] = (uint32_t)trainer->weight_count;
    }
    header[FIELD_RECORDS] =
        min_u64(placement->chunks.record_count, (room - header[FIELD_WEIGHTS]) / 2);
    memcpy(&header[FIELD_SPAN], &placement->counts.span[PREDICT_LONG], WORD);

    size_t records_at = FIELDS + header[FIELD_WEIGHTS];
    size_t end = records_at + 2 * (size_t)header[FIELD_RECORDS];
    void *saved = calloc(end + 1, WORD);
    if (!saved || put_records(&placement->chunks, header[FIELD_RECORDS], saved, records_at)) {
        free(saved);
        return -ENOMEM;
    }
    for (size_t i = 0; i < FIELDS; i++)
        put(saved, i, &header[i]);
    for (size_t i = 0; trainer && i < header[FIELD_WEIGHTS]; i++)
        put(saved, FIELDS + i, &trainer->published[i]);
    put(saved, end, &(uint32_t){checksum(saved, end)});
    *bytes = saved;
    *size = (end + 1) * WORD;
    return 0;
}

/* False for NaN too. */
static bool within(float value, float low, float high)
{
    return value >= low && value <= high;
}

static bool sound(const uint8_t *bytes, size_t size)
{
    if (size < (FIELDS + 1) * WORD || get(bytes, FIELD_MAGIC) != MAGIC)
        return false;
    uint64_t records_at = FIELDS + (uint64_t)get(bytes, FIELD_WEIGHTS);
    uint64_t end = records_at + 2 * (uint64_t)get(bytes, FIELD_RECORDS);
    if (size != (end + 1) * WORD || get(bytes, end) != checksum(bytes, end))
        return false;
    bool good = within(get_float(bytes, FIELD_SPAN), 0, COUNTS_SPAN_MAX + 1);
    for (size_t at = FIELDS; at < records_at; at++)
        good &= within(get_float(bytes, at), -WEIGHT_MAX, WEIGHT_MAX);
    for (size_t at = records_at; at < end; at += 2)
        good &= get(bytes, at) < PLACEMENT_CHUNKS_MAX &&
                within(get_float(bytes, at + 1), 0, ACCESSES_MAX);
    return good;
}

/* Those of another shape of network are passed over. */
static void load_weights(struct trainer *trainer, const uint8_t *bytes)
{
    if (get(bytes, FIELD_SHAPE) != shape_word(trainer->network.shape) ||
        get(bytes, FIELD_WEIGHTS) != trainer->weight_count)
        return;
    for (size_t i = 0; i < trainer->weight_count; i++)
        trainer->published[i] = get_float(bytes, FIELDS + i);
    trainer_adopt(trainer);
}

int placement_load(struct placement *placement, const void *bytes, size_t size)
{
    if (!sound(bytes, size))
        return -EINVAL;
    if (placement->forecast)
        load_weights(&placement->forecast->trainer, bytes);
    size_t at = FIELDS + get(bytes, FIELD_WEIGHTS);
    for (uint32_t left = get(bytes, FIELD_RECORDS); left--; at += 2) {
        struct chunk_record *record = chunks_track(&placement->chunks, get(bytes, at));
        for (enum predictor predictor = 0; record && predictor < PREDICTORS; predictor++)
            record->predicted[predictor] = get_float(bytes, at + 1);
    }
    counts_resume(&placement->counts, get_float(bytes, FIELD_SPAN));
    placement_plan(placement);
    return 0;
}
