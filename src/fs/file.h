/* What a mount needs to know of open files beyond fs/fs.h. */
#ifndef GRAINFS_FS_FILE_H
#define GRAINFS_FS_FILE_H

#include "fs/fs.h"

/* The flags that the file was opened with. */
int fs_file_flags(const struct fs_file *file);

/*
 * Lists the inodes for which the kernel may hold stores made through a mapping, perhaps with
 * repeats, in an array for the caller to free. Returns their number, or -errno.
 */
ssize_t fs_list_mapped(struct fs *fs, uint64_t **inodes);

#endif
