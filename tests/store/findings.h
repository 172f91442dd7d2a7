/* Running the checker, and keeping what it says. */
#ifndef GRAINFS_TESTS_STORE_FINDINGS_H
#define GRAINFS_TESTS_STORE_FINDINGS_H

#include "fixture.h"
#include "store/check.h"

#define KIND(kind) (1U << CHECK_##kind)

struct findings {
    unsigned kinds;  /* a set of KIND() */
    char text[8192]; /* a line for each, as far as they fit */
    struct check_result result;
    bool wrote;
};

struct findings findings_of(struct device *device, enum check_mode mode);

/*
 * Asserts that a closed image has findings of exactly `kinds`, one with `words`; that only the
 * right modes write; and that it is clean once repaired. Leaves the store open.
 */
void findings_repair(struct fixture *fixture, unsigned kinds, const char *words);

#endif
