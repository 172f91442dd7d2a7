/* Where other threads leave the transfers that they have ended. Private to queue.c. */
#ifndef GRAINFS_DEVICE_INBOX_H
#define GRAINFS_DEVICE_INBOX_H

#include "base/list.h"

struct inbox;

/* `ring_fd`, unless it is -1, also makes inbox_fd() readable. NULL if resources are lacking. */
struct inbox *inbox_open(int ring_fd);

/* NULL is allowed. */
void inbox_close(struct inbox *inbox);

/* From any thread. The inbox may be closed as soon as `link` has been taken. */
void inbox_post(struct inbox *inbox, struct list *link);

/* Appends what has been posted to `list` and returns how many. No system call if there is none. */
unsigned inbox_take(struct inbox *inbox, struct list *list);

/* Readable by poll() while there is something to take. */
int inbox_fd(const struct inbox *inbox);

#endif
