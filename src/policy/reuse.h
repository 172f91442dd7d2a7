/*
 * Admission by an adaptive reuse threshold, after "Pipette: Efficient Fine-Grained Reads for SSDs".
 * A missed item is admitted once its reference count reaches the threshold.
 */
#ifndef GRAINFS_POLICY_REUSE_H
#define GRAINFS_POLICY_REUSE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define REUSE_THRESHOLD_MIN 1U /* admits everything */
#define REUSE_THRESHOLD_MAX 4U

struct reuse;

/* `slots` is about how many items the cache holds. Returns NULL for lack of memory. */
struct reuse *reuse_create(uint64_t slots);
void reuse_destroy(struct reuse *reuse);
size_t reuse_bytes(const struct reuse *reuse);

unsigned reuse_threshold(const struct reuse *reuse);

/* The share of recently missed items that were soon read again. */
double reuse_ratio(const struct reuse *reuse);

void reuse_hit(struct reuse *reuse, uint64_t id);

/* True if the item should be admitted. */
bool reuse_miss(struct reuse *reuse, uint64_t id);
void reuse_evicted(struct reuse *reuse, uint64_t id);

#endif
