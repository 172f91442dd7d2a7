/* One call's misses, on their way through a lane of the session. They are answered in order. */
#ifndef GRAINFS_CLIENT_LANE_H
#define GRAINFS_CLIENT_LANE_H

#include "client/link.h"
#include "client/reader.h"

struct lane {
    const struct reader *reader;
    struct attachment *attachment;
    int fd;
    struct ring_lane *shared; /* NULL until the first miss */
    unsigned index;
    bool broken; /* the daemon will not answer */
    uint32_t posted, announced, finished;
    uint64_t buffer_head, buffer_tail; /* running totals of the bytes given out and back */
    struct grainfs_read *reads[RING_DEPTH];
};

void lane_begin(struct lane *lane, const struct reader *reader, struct attachment *attachment,
                int fd);

/* Asks the daemon for a read. Its `result` is set by the time lane_end() returns. */
void lane_post(struct lane *lane, struct grainfs_read *read);

/* Waits for every answer. */
void lane_end(struct lane *lane);

#endif
