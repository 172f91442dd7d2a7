/* Random operations, each done to the filesystem and to the model alike. */
#ifndef GRAINFS_TESTS_CRASH_WORKLOAD_H
#define GRAINFS_TESTS_CRASH_WORKLOAD_H

#include "run.h"

/* Does one operation, or nothing if the one drawn has nothing to work on. */
void workload_step(struct run *run);

/* A named node of this type, or of any for 0; 0 if there is none. */
unsigned workload_pick(struct run *run, uint32_t type);

/* The number of a node, which is looked up first unless it is referenced. */
uint64_t workload_ino(struct run *run, unsigned node);

/* Drops the references to nodes that are not open: to all, or only to those without a name. */
void workload_forget(struct run *run, bool all);

void names_create(struct run *run);
void names_mkdir(struct run *run);
void names_symlink(struct run *run);
void names_link(struct run *run);
void names_remove(struct run *run);
void names_rename(struct run *run);
void names_exchange(struct run *run);
void names_chmod(struct run *run);
void names_xattr(struct run *run);

void data_write(struct run *run);
void data_append(struct run *run);
void data_read(struct run *run);
void data_truncate(struct run *run);
void data_fallocate(struct run *run);
void data_fsync(struct run *run);
void data_open_or_close(struct run *run);

#endif
