#include "lane.h"

#include "fs/hint.h"

#include "fs/read.h"

#include <inttypes.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TAG_SHIFT 5
#define GATHER_READS 12
#define GATHER_BYTES (12 * KIB)
#define HOT_BYTES (24 * KIB)

_Static_assert(IMAGE_LITTER >> TAG_SHIFT >= LANE_TAGS, "no file's bytes may look like litter");

struct range {
    uint64_t at, length;
};

void lane_open(struct lane *lane, struct rig *rig)
{
    rig_open(rig, (char[]){(char)('0' + lane->tag), 0});
    lane->fs = rig->fs;
    lane->background = rig->config.background;
    lane->file = rig->file;
    lane->ino = rig->ino;
    if (lane->shadow)
        return;
    lane->shadow = calloc(1, lane->span);
    lane->buffer = malloc(max_u64(lane->span, GATHER_READS * GATHER_BYTES));
    lane->unsynced = calloc(lane->span, sizeof(bool));
    assert_true(lane->shadow && lane->buffer && lane->unsynced);
    lane->size = lane->durable_size = lane->sliced ? lane->span : 0;
    assert_int_equal(rig_truncate(rig, max_u64(rig_size(rig), lane->base + lane->size)), 0);
    assert_int_equal(fs_fsync(lane->fs, lane->file, false), 0);
}

void lane_free(struct lane *lane)
{
    free(lane->shadow);
    free(lane->buffer);
    free(lane->unsynced);
}

static uint64_t draw(struct lane *lane, uint64_t count)
{
    return random_below(&lane->random, count);
}

/* Often in the same few pages, so that cached copies of every kind meet each change. */
static struct range pick(struct lane *lane, uint64_t span, uint64_t longest)
{
    static const uint64_t units[] = {1, 1, 128, 512, BLOCK_BYTES};
    static const uint64_t limits[] = {20, 128, 128, 2500, 10 * KIB, 60 * KIB, 400 * KIB};
    uint64_t unit = units[draw(lane, ARRAY_COUNT(units))];
    uint64_t limit = limits[draw(lane, ARRAY_COUNT(limits))];
    uint64_t at = align_down(draw(lane, draw(lane, 2) ? span : HOT_BYTES), unit);
    uint64_t length = align_up(1 + draw(lane, limit), unit);
    return (struct range){at, min_u64(min_u64(length, longest), span - at)};
}

static int outcome(struct lane *lane, const char *call, int64_t result, int64_t expected)
{
    if (result == expected)
        return 0;
    return error_set(&lane->error, result < 0 ? (int)result : -EILSEQ,
                     "file %u: %s gave %" PRId64 ", not %" PRId64, lane->tag, call, result,
                     expected);
}

static int wrong_byte(struct lane *lane, const char *what, uint64_t offset, uint8_t byte)
{
    return error_set(&lane->error, -EILSEQ, "%s: file %u has %#x at %" PRIu64, what, lane->tag,
                     byte, offset);
}

static int compare(struct lane *lane, struct range range, const uint8_t *found, ssize_t got)
{
    uint64_t length = min_u64(range.length, lane->size - min_u64(lane->size, range.at));
    int result = outcome(lane, "read", got, (int64_t)length);
    if (result != 0 || memcmp(found, lane->shadow + range.at, length) == 0)
        return result;
    uint64_t i = 0;
    while (found[i] == lane->shadow[range.at + i])
        i++;
    return wrong_byte(lane, "not what was written", lane->base + range.at + i, found[i]);
}

static int read_range(struct lane *lane, struct range range)
{
    ssize_t got = fs_pread(lane->fs, lane->file, lane->buffer, range.length, lane->base + range.at);
    return compare(lane, range, lane->buffer, got);
}

static int read_once(struct lane *lane)
{
    return read_range(lane, pick(lane, lane->span, UINT64_MAX));
}

/* Starts read-ahead. */
static int scan(struct lane *lane)
{
    struct range range = pick(lane, lane->span, 16 * KIB);
    int result = 0;
    for (int i = 0; i < 8 && range.at + range.length <= lane->span && result == 0; i++) {
        result = read_range(lane, range);
        range.at += range.length;
    }
    return result;
}

struct gathered {
    struct fs_read read;
    ssize_t result;
    atomic_bool done;
};

static void note_done(struct fs_read *read, ssize_t result)
{
    struct gathered *gathered = container_of(read, struct gathered, read);
    gathered->result = result;
    gathered->done = true;
}

/* Reads that are in flight together share fetches. */
static int gather(struct lane *lane)
{
    struct fs_reader *reader;
    int result = outcome(lane, "opening a reader", fs_reader_open(lane->fs, &reader), 0);
    if (result != 0)
        return result;
    struct gathered reads[GATHER_READS] = {0};
    for (unsigned i = 0; i < GATHER_READS; i++) {
        struct range range = pick(lane, lane->span, GATHER_BYTES);
        reads[i].read = (struct fs_read){.buffer = lane->buffer + i * GATHER_BYTES,
                                         .offset = lane->base + range.at,
                                         .size = (uint32_t)range.length,
                                         .fills_kernel = draw(lane, 8) == 0,
                                         .done = note_done};
        fs_read_start(reader, lane->file, &reads[i].read);
    }
    fs_reader_close(reader);
    for (struct gathered *each = reads; each < reads + GATHER_READS; each++) {
        while (!each->done)
            sched_yield();
        struct range range = {each->read.offset - lane->base, each->read.size};
        if (result == 0)
            result = compare(lane, range, each->read.buffer, each->result);
    }
    return result;
}

/* Returns the shadow's bytes, for the caller to change. */
static uint8_t *change(struct lane *lane, struct range range)
{
    memset(lane->unsynced + range.at, true, range.length);
    return lane->shadow + range.at;
}

static int write_range(struct lane *lane, struct range range)
{
    uint8_t *bytes = change(lane, range);
    uint64_t bits = 0;
    for (uint64_t i = 0; i < range.length; i++, bits >>= 4) {
        if (i % 16 == 0)
            bits = random_next(&lane->random);
        bytes[i] = (uint8_t)(lane->tag << TAG_SHIFT | (1 + (bits & 15)));
    }
    lane->size = max_u64(lane->size, range.at + range.length);
    ssize_t written = fs_pwrite(lane->fs, lane->file, bytes, range.length, lane->base + range.at);
    /* A write that an error cut short says why when it is continued. */
    if (written > 0 && (uint64_t)written < range.length) {
        ssize_t rest = fs_pwrite(lane->fs, lane->file, bytes + written, 1,
                                 lane->base + range.at + (uint64_t)written);
        written = rest < 0 ? rest : written;
    }
    return outcome(lane, "write", written, (int64_t)range.length);
}

static int write_once(struct lane *lane)
{
    return write_range(lane, pick(lane, lane->span, UINT64_MAX));
}

static int append(struct lane *lane)
{
    uint64_t length = pick(lane, lane->span, lane->span - lane->size).length;
    return length ? write_range(lane, (struct range){lane->size, length}) : 0;
}

/* More separate ranges than a partial page can record. */
static int pepper(struct lane *lane)
{
    uint64_t start = draw(lane, lane->span - BLOCK_BYTES);
    int result = 0;
    for (int i = 0; i < 12 && result == 0; i++)
        result = write_range(lane, (struct range){start + draw(lane, 4000), 1 + draw(lane, 40)});
    return result;
}

static int resize(struct lane *lane)
{
    if (lane->sliced)
        return 0;
    uint64_t size = draw(lane, 8) ? pick(lane, lane->span, 1).at : 0;
    if (size < lane->size)
        memset(change(lane, (struct range){size, lane->size - size}), 0, lane->size - size);
    lane->size = size;
    lane->durable_size = min_u64(lane->durable_size, size);
    struct stat stat = {.st_size = (off_t)size};
    return outcome(lane, "truncate", fs_setattr(lane->fs, lane->ino, FS_SET_SIZE, &stat), 0);
}

static int allocate_or_punch(struct lane *lane)
{
    static const int modes[] = {
        0,         FALLOC_FL_KEEP_SIZE,  RIG_PUNCH,
        RIG_PUNCH, FALLOC_FL_ZERO_RANGE, FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE};
    int mode = modes[draw(lane, ARRAY_COUNT(modes))];
    struct range range = pick(lane, lane->span, UINT64_MAX);
    if (mode & ~FALLOC_FL_KEEP_SIZE)
        memset(change(lane, range), 0, range.length);
    if (!(mode & FALLOC_FL_KEEP_SIZE))
        lane->size = max_u64(lane->size, range.at + range.length);
    int result = fs_fallocate(lane->fs, lane->file, mode, lane->base + range.at, range.length);
    return outcome(lane, "fallocate", result, 0);
}

/* What SEEK_DATA skips must be zeros. */
static int seek_data(struct lane *lane)
{
    uint64_t at = pick(lane, lane->span, 1).at;
    int64_t found = fs_seek(lane->fs, lane->file, lane->base + at, SEEK_DATA);
    for (uint64_t end = found < 0 ? lane->size : min_u64((uint64_t)found - lane->base, lane->size);
         at < end; at++)
        if (lane->shadow[at])
            return wrong_byte(lane, "in a hole", lane->base + at, lane->shadow[at]);
    return found < 0 ? outcome(lane, "seek", found, -ENXIO) : 0;
}

static void mark_synced(struct lane *lane)
{
    memset(lane->unsynced, false, lane->span);
    lane->durable_size = lane->size;
}

static int sync_file(struct lane *lane)
{
    int result = outcome(lane, "fsync", fs_fsync(lane->fs, lane->file, draw(lane, 2)), 0);
    if (result == 0)
        mark_synced(lane);
    return result;
}

static int advise(struct lane *lane, const struct lane *target)
{
    struct range range = pick(lane, target->span, UINT64_MAX);
    if (draw(lane, 2))
        range = (struct range){0, 0};
    int advice = draw(lane, 4) ? POSIX_FADV_DONTNEED : POSIX_FADV_WILLNEED;
    int result = fs_advise(lane->fs, target->file, target->base + range.at, range.length, advice);
    return outcome(lane, "advise", result, 0);
}

static int advise_self(struct lane *lane)
{
    return advise(lane, lane);
}

static int give_hint(struct lane *lane)
{
    struct range range = pick(lane, lane->span, UINT64_MAX);
    struct hint hint = {(enum hint_verb)draw(lane, HINT_VERBS), lane->base + range.at,
                        range.length};
    if (hint.verb == HINT_RETIRE)
        memset(change(lane, range), 0, range.length);
    int result = fs_hint(lane->fs, lane->ino, &hint);
    if (!lane->background && draw(lane, 2))
        fs_prefetch(lane->fs);
    return outcome(lane, "hint", result, 0);
}

int lane_step(struct lane *lane)
{
    static const struct {
        int (*act)(struct lane *lane);
        unsigned weight;
    } steps[] = {
        {read_once, 34}, {scan, 2},      {gather, 4},      {write_once, 26},
        {append, 5},     {pepper, 3},    {resize, 2},      {allocate_or_punch, 8},
        {seek_data, 1},  {sync_file, 4}, {advise_self, 3}, {give_hint, 8},
    };
    size_t i = 0;
    for (uint64_t percent = draw(lane, 100); percent >= steps[i].weight; i++)
        percent -= steps[i].weight;
    return steps[i].act(lane);
}

static int check_tags(struct lane *lane, const struct lane *owner, uint64_t at, ssize_t got)
{
    for (ssize_t i = 0; i < got; i++)
        if (lane->buffer[i] && lane->buffer[i] >> TAG_SHIFT != owner->tag)
            return error_set(&lane->error, -EILSEQ, "file %u has a stranger's %#x at %" PRIu64,
                             owner->tag, lane->buffer[i], owner->base + at + (uint64_t)i);
    return got < 0 ? outcome(lane, "read", got, 0) : 0;
}

int lane_disturb(struct lane *lane, const struct lane *other)
{
    uint64_t way = draw(lane, 32);
    if (way == 0)
        return outcome(lane, "fsync", fs_fsync(lane->fs, other->file, true), 0);
    if (way == 1)
        return advise(lane, other);
    struct range range = pick(lane, other->span, min_u64(lane->span, 32 * KIB));
    ssize_t got =
        fs_pread(lane->fs, other->file, lane->buffer, range.length, other->base + range.at);
    return check_tags(lane, other, range.at, got);
}

int lane_compare(struct lane *lane)
{
    return read_range(lane, (struct range){0, lane->span});
}

int lane_recover(struct lane *lane)
{
    memset(lane->buffer, 0, lane->span);
    ssize_t got = fs_pread(lane->fs, lane->file, lane->buffer, lane->span, lane->base);
    int result = check_tags(lane, lane, 0, got);
    if (result != 0)
        return result;
    if ((uint64_t)got < lane->durable_size)
        return outcome(lane, "the size after a crash", got, (int64_t)lane->durable_size);
    for (uint64_t at = 0; at < lane->span; at++)
        if (!lane->unsynced[at] && lane->buffer[at] != lane->shadow[at])
            return wrong_byte(lane, "not what was synced", lane->base + at, lane->buffer[at]);
    memcpy(lane->shadow, lane->buffer, lane->span);
    lane->size = (uint64_t)got;
    mark_synced(lane);
    return 0;
}
