#include "store/wal.h"

#include "store/bytes.h"

#include <errno.h>
#include <string.h>

#define MAGIC UINT32_C(0x377f0682) /* bit 0 is set if checksums read big-endian words */

enum {
    HEADER_PAGE_BYTES = 8,
    HEADER_SALTS = 16,
    HEADER_SUM = 24,
    FRAME_COMMIT = 4,
    FRAME_SALTS = 8,
    FRAME_SUM = 16,
    SALTS_BYTES = 8,
    SUM_BYTES = 8,
};

/* Not zeros, so that a header which was wiped out is not taken for an empty log. */
static const uint8_t empty_header[WAL_HEADER_BYTES] = "grainfs: the log is empty";

struct sum {
    uint32_t first, second;
};

static struct sum sum_get(const uint8_t *at)
{
    return (struct sum){bytes_get32_big(at), bytes_get32_big(at + 4)};
}

static struct sum sum_add(struct sum sum, bool big, const uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i < length; i += 8) {
        sum.first += (big ? bytes_get32_big(bytes + i) : bytes_get32(bytes + i)) + sum.second;
        sum.second +=
            (big ? bytes_get32_big(bytes + i + 4) : bytes_get32(bytes + i + 4)) + sum.first;
    }
    return sum;
}

static bool sum_matches(struct sum sum, const uint8_t *at)
{
    struct sum stored = sum_get(at);
    return sum.first == stored.first && sum.second == stored.second;
}

/* Each checksum continues the one stored before it, so a frame can be checked on its own. */
static bool frame_follows(struct sum before, bool big, const uint8_t *frame)
{
    struct sum sum = sum_add(before, big, frame, FRAME_SALTS);
    sum = sum_add(sum, big, frame + WAL_FRAME_HEADER_BYTES, BLOCK_BYTES);
    return sum_matches(sum, frame + FRAME_SUM);
}

static bool header_big(const uint8_t *header)
{
    return bytes_get32_big(header) & 1;
}

static bool header_valid(const uint8_t *header)
{
    struct sum sum = sum_add((struct sum){0, 0}, header_big(header), header, HEADER_SUM);
    return (bytes_get32_big(header) & ~UINT32_C(1)) == MAGIC &&
           bytes_get32_big(header + HEADER_PAGE_BYTES) == BLOCK_BYTES &&
           sum_matches(sum, header + HEADER_SUM);
}

int wal_read_frame(struct area *log, uint8_t frame[WAL_FRAME_BYTES], uint64_t number)
{
    return area_read(log, frame, WAL_FRAME_BYTES,
                     WAL_HEADER_BYTES + (number - 1) * WAL_FRAME_BYTES);
}

/*
 * A power cut leaves bad frames only after the last commit that was flushed. So a bad frame is
 * damage if a commit lies after it and, by rule 2, some frame two or more places after that.
 */
static int examine_frames(struct area *log, const uint8_t *header, struct wal_survey *survey)
{
    uint64_t frames = (log->size - WAL_HEADER_BYTES) / WAL_FRAME_BYTES, later_commit = 0;
    struct sum before = sum_get(header + HEADER_SUM);
    uint8_t frame[WAL_FRAME_BYTES];
    for (uint64_t number = 1; number <= frames && survey->state == WAL_IN_USE; number++) {
        int status = wal_read_frame(log, frame, number);
        if (status < 0)
            return status;
        bool good = memcmp(frame + FRAME_SALTS, header + HEADER_SALTS, SALTS_BYTES) == 0 &&
                    frame_follows(before, header_big(header), frame);
        bool commit = bytes_get32_big(frame + FRAME_COMMIT) != 0;
        before = sum_get(frame + FRAME_SUM);
        if (!good)
            survey->bad = survey->bad ? survey->bad : number;
        else if (survey->bad == 0)
            survey->committed = commit ? number : survey->committed;
        else if (later_commit == 0)
            later_commit = commit ? number : 0;
        else if (number >= later_commit + 2)
            survey->state = WAL_BAD_FRAME;
    }
    return 0;
}

int wal_examine(struct area *log, struct wal_survey *survey)
{
    uint8_t header[WAL_HEADER_BYTES];
    *survey = (struct wal_survey){.state = WAL_IN_USE};
    int status = area_read(log, header, sizeof(header), 0);
    if (status < 0)
        return status;
    if (header_valid(header))
        return examine_frames(log, header, survey);
    survey->state = memcmp(header, empty_header, sizeof(header)) == 0 ? WAL_EMPTY : WAL_BAD_HEADER;
    return 0;
}

int wal_erase(struct area *log)
{
    /* Only the header's sector may change: torn, the write must not leave it over a bad frame. */
    uint8_t block[BLOCK_BYTES];
    if (area_read(log, block, sizeof(block), 0) < 0)
        memset(block, 0, sizeof(block));
    memcpy(block, empty_header, sizeof(empty_header));
    int status = area_write(log, block, sizeof(block), 0);
    return status < 0 ? status : area_drain(log);
}

int wal_read_page(struct area *log, void *page, uint64_t offset)
{
    /* One read takes in the checksum before: the header's, or that of the previous frame. */
    uint8_t bytes[SUM_BYTES + BLOCK_BYTES + WAL_FRAME_BYTES];
    bool first = offset == WAL_HEADER_BYTES + WAL_FRAME_HEADER_BYTES;
    size_t length = first ? SUM_BYTES + WAL_FRAME_BYTES : sizeof(bytes);
    int status = area_read(log, bytes, length, offset + BLOCK_BYTES - length);
    if (status < 0)
        return status;
    const uint8_t *frame = bytes + length - WAL_FRAME_BYTES;
    /* The words have the order of the machine that began the log, which may be another. */
    if (!frame_follows(sum_get(bytes), false, frame) && !frame_follows(sum_get(bytes), true, frame))
        return -EUCLEAN;
    memcpy(page, frame + WAL_FRAME_HEADER_BYTES, BLOCK_BYTES);
    return 0;
}
