/* A filesystem on two tiers whose one file is addressed by chunk, with a clock that tests turn. */
#ifndef GRAINFS_TESTS_TIER_PAIR_H
#define GRAINFS_TESTS_TIER_PAIR_H

#include "fs/rig.h"
#include "fs/tiers.h"

#define CHUNK (64 * KIB)
#define PAIR_CHUNKS 36 /* in the file */
#define PAIR_FAST 18   /* the first so many fill the fast side */

/* The file durably holds chunk `n` as bytes of pair_value(n). Nothing has moved yet. */
struct rig *pair_create(struct tier_config config);
int pair_setup(void **state); /* with placement off, so that only hints move chunks */
#define pair_test(test) cmocka_unit_test_setup_teardown(test, pair_setup, rig_teardown)

static inline char pair_value(unsigned chunk)
{
    return (char)('A' + chunk);
}

struct tier_stats pair_stats(struct rig *rig);
enum side pair_side(struct rig *rig, unsigned chunk);
void pair_hint(struct rig *rig, unsigned chunk, unsigned count, bool archive);

/* Takes one step, an epoch after the last. */
void pair_step(struct rig *rig);

/* Takes steps until no hint is pending. */
void pair_settle(struct rig *rig);

/* Moves a chunk up, and `victim` down to make room for it. */
void pair_swap(struct rig *rig, unsigned chunk, unsigned victim);

/* Both read from the devices. */
void pair_assert_chunk(struct rig *rig, unsigned chunk, char value);
void pair_assert_whole(struct rig *rig);

/* Stops cleanly, and starts again. */
void pair_remount(struct rig *rig);

#endif
