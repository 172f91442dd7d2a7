/* Making a device longer, whatever its kind. No transfer may be in flight. */
#ifndef GRAINFS_DEVICE_EXTEND_H
#define GRAINFS_DEVICE_EXTEND_H

#include "device/device.h"

bool device_is_file(const struct device *device);

/* True for a file of which the host has yet to allocate some part. */
bool device_is_sparse(const struct device *device);

/*
 * Durably makes a file or an RBD image at least `size` long; any other device must be so already.
 * Unless `sparse`, the host allocates that much of a file. A failure leaves the length as it was.
 */
int device_extend(struct device *device, uint64_t size, bool sparse, struct error *error);

/* Takes back an extension that nothing refers to, if it can. */
void device_retract(struct device *device, uint64_t size);

#endif
