/* Unmounting. The kernel does not wait for a FUSE daemon to flush, so this does. */
#ifndef GRAINFS_DAEMON_UNMOUNT_H
#define GRAINFS_DAEMON_UNMOUNT_H

#include "daemon/mounts.h"

/* Unmounts, and waits until the daemon has made everything durable and closed the image. */
int unmount_and_wait(const char *directory, struct error *error);

/* The wait alone, around an unmount that something else does. */
struct unmount_watch {
    const struct mount_entry *mount;
    int farewell; /* on which the daemon says how closing the image went, or -1 */
    int gone;     /* readable once the filesystem is mounted nowhere, or -1 */
};

/* Call before the unmount, on a mount that is not dead. */
void unmount_watch(struct unmount_watch *watch, const struct mount_entry *mount);

/* Call after it. Gives -EBUSY if the daemon serves on, because of a mount elsewhere. */
int unmount_await(const struct unmount_watch *watch, struct error *error);

void unmount_release(struct unmount_watch *watch);

#endif
