/*
 * Lets a thread learn that it is about to wait. A daemon worker uses this to call in another
 * worker, so that code below it may block without knowing who runs it.
 */
#ifndef GRAINFS_BASE_BLOCKING_H
#define GRAINFS_BASE_BLOCKING_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

/* Sets this thread's hook, or clears it with NULL. The hook may run under any lock. */
void blocking_set_hook(void (*hook)(void *), void *context);

/* Call before waiting for a device, or for a thread that may be waiting for one. */
void blocking_notice(void);

/* Locks a mutex that may be held across device I/O, giving notice if it must wait. */
void blocking_lock(pthread_mutex_t *mutex);

/* Waits on a condition until `deadline`, in clock_ns() time. Returns false once that has passed. */
bool blocking_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline);

#endif
