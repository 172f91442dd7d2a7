/* The kernel's table of mounts, and libmount's. Nothing here needs a mount's daemon to be alive. */
#ifndef GRAINFS_DAEMON_MOUNTS_H
#define GRAINFS_DAEMON_MOUNTS_H

#include "base/error.h"

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

#define MOUNTS_UMOUNT "/bin/umount"

/* umount(8) looks in /sbin for a helper that is named after the kernel's type. */
#define MOUNTS_UMOUNT_HELPER "umount.fuse.grainfs"

struct mount_entry {
    char directory[PATH_MAX], image[PATH_MAX];
    dev_t device;
};

/* As realpath(), but it also works on the mount point of a daemon that has died. */
int mounts_resolve(const char *path, char resolved[PATH_MAX]);

/* True if the topmost mount at a resolved path is grainfs. */
bool mounts_find(const char *directory, struct mount_entry *entry);

/* Finds the grainfs mount whose root is, or lies above, `path`. */
int mounts_find_above(const char *path, struct mount_entry *entry, struct error *error);

/* True if the same filesystem is also at another place in this namespace, as by a bind mount. */
bool mounts_has_twin(const struct mount_entry *mount);

/*
 * Enters a mount in libmount's table, /run/mount/utab. Without an entry, root's `umount /path`
 * takes the type from statfs(), which says only "fuse", and misses our helper. From `network`,
 * systemd learns to unmount before the network goes.
 */
void mounts_note(const char *image, const char *directory, bool network);
void mounts_drop_note(const char *directory);

/* True if its daemon has died, or is dying. */
bool mounts_is_dead(const struct mount_entry *mount);

/* Unmounts, or gives -EBUSY. A `dead` mount goes even while in use, and calls stuck in it fail. */
int mounts_remove(const struct mount_entry *mount, bool dead, struct error *error);

#endif
