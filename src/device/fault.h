/*
 * A layer that fails as hardware does, for tests.
 *
 * 1. Writes are held here, where reads see them, until a flush. So the device below always has
 *    exactly what is durable.
 * 2. A power cut keeps, drops or tears each held write, in any order. A sector is written whole or
 *    not at all.
 * 3. Closing the layer is no power cut: if the power is on, held writes reach the device below.
 *
 * The layer has no descriptor, so a queue does its transfers inside io_queue_submit().
 */
#ifndef GRAINFS_DEVICE_FAULT_H
#define GRAINFS_DEVICE_FAULT_H

#include "device/device.h"

enum fault_op {
    FAULT_READ = 1,
    FAULT_WRITE = 2,
    FAULT_FLUSH = 4,
};

/* On success the layer owns `lower`. The other calls here take the layer. */
int fault_create(struct device *lower, struct device **device);

/* ---- Power ---- */

/*
 * Cuts the power at the `nth` write or flush from now, counting from 1; 0 cancels. That write may
 * survive, that flush does nothing, and both give -EIO, as does every call until fault_restore().
 */
void fault_cut_at(struct device *device, uint64_t nth);
bool fault_is_cut(struct device *device);

/* Cuts the power if it is still on, lets `seed` decide the held writes, and turns it on again. */
int fault_restore(struct device *device, uint64_t seed);

/*
 * Makes `copy`, a copy of the device below, what a cut at this moment would leave. The layer goes
 * on unharmed, so one run of a workload can try many cuts.
 */
int fault_settle(struct device *device, uint64_t seed, struct device *copy);

/* ---- Errors ---- */

struct fault_rule {
    unsigned ops;        /* a set of enum fault_op */
    uint64_t start, end; /* only transfers that overlap these bytes; an `end` of 0 is no limit */
    uint64_t skip;       /* matching calls that succeed first */
    uint64_t count;      /* how many then fail; 0 is all */
};

/* Matching calls give -EIO and do nothing. The rule replaces the last one; NULL ends it. */
void fault_fail(struct device *device, const struct fault_rule *rule);

/* ---- Watching ---- */

struct fault_event {
    enum fault_op op;
    uint64_t offset;
    size_t length;
};

/*
 * Called before each operation while the power is on, and may call anything here. If it returns
 * false for a flush, that flush reports success and does nothing.
 */
typedef bool fault_watcher(void *context, const struct fault_event *event);
void fault_watch(struct device *device, fault_watcher *watcher, void *context);

/* ---- Slow reads ---- */

/*
 * The next read that overlaps [start, end) takes its bytes, then does not return until
 * fault_release_read(). An `end` of 0 is no limit.
 */
void fault_hold_read(struct device *device, uint64_t start, uint64_t end);

/* Waits until that read is being held. False if none came within ten seconds. */
bool fault_await_read(struct device *device);
void fault_release_read(struct device *device);

#endif
