/*
 * A layer that makes a device slow: every read and write takes at least `delay_ns`. The delays of
 * transfers in a queue overlap, as they would on a distant device, and hold up no thread.
 */
#ifndef GRAINFS_DEVICE_DELAY_H
#define GRAINFS_DEVICE_DELAY_H

#include "device/device.h"

/* Owns `lower` on success. It starts a thread, so it does not survive fork(). */
int delay_create(struct device *lower, uint64_t delay_ns, struct device **device);

#endif
