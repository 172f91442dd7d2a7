/* The devices that have names. Private to device/: others call device_open(). */
#ifndef GRAINFS_DEVICE_KINDS_H
#define GRAINFS_DEVICE_KINDS_H

#include "device/device.h"

int path_open(const char *path, bool read_only, struct device **device, struct error *error);
int remote_open(const char *text, bool read_only, struct device **device, struct error *error);

#endif
