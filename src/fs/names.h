/* What a mount needs of the namespace beyond fs/fs.h, to match ext4. */
#ifndef GRAINFS_FS_NAMES_H
#define GRAINFS_FS_NAMES_H

#include "fs/fs.h"

/*
 * Names made from now on get this cookie or a higher one. A listing that stops there ends, however
 * many names its reader makes as it goes.
 */
uint64_t fs_list_horizon(struct fs *fs);

/* As fs_rename(). Unless `left` is NULL, the old name then holds that new node: a whiteout. */
int fs_rename_leaving(struct fs *fs, uint64_t dir, const char *name, uint64_t new_dir,
                      const char *new_name, unsigned flags, const struct fs_node *left);

struct inode;

/* For fs/ itself, in a hold with room: makes an inode under a free name, and references it. */
int name_make(struct fs *fs, struct inode *dir, const char *name, const struct fs_node *node,
              struct inode **inode);

#endif
