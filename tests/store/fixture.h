/* An image in memory under the fault layer, and the few file operations that the tests need. */
#ifndef GRAINFS_TESTS_STORE_FIXTURE_H
#define GRAINFS_TESTS_STORE_FIXTURE_H

#include "device/fault.h"
#include "device/memory.h"
#include "store/format.h"
#include "store/store.h"
#include "unit.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define assert_ok(call) assert_int_equal((call), 0)
#define assert_contains(text, part)                              \
    do {                                                         \
        if (!strstr((text), (part)))                             \
            fail_msg("\"%s\" is not in \"%s\"", (part), (text)); \
    } while (0)

struct fixture {
    struct device *memory; /* what is durable */
    struct device *device; /* the fault layer over it */
    struct superblock super;
    struct store *store; /* NULL while closed */
};

/* Formats and opens. A `meta_size` of 0 is the default. */
void fixture_create(struct fixture *fixture, uint64_t size, uint64_t meta_size);

/* Closes the store, if open, and then asserts that the image is clean. */
void fixture_destroy(struct fixture *fixture);
void fixture_open(struct fixture *fixture);
void fixture_close(struct fixture *fixture);

/* Cuts the power and leaves the store closed. */
void fixture_crash(struct fixture *fixture, uint64_t seed);

/* Asserts that opening fails with `code`, says `words`, and writes nothing. */
void fixture_refused(struct device *device, int code, const char *words);

/* Asserts that the checker finds nothing on a closed image. */
void fixture_assert_clean(struct device *device);

/* Runs SQL on a closed image, behind the store's back. Returns a query's first number, or 0. */
uint64_t fixture_sql(struct fixture *fixture, const char *sql);

/* Where a page of the database, numbered from 1, lies on a newly formatted device. */
uint64_t fixture_page_offset(const struct fixture *fixture, uint64_t page);

/* Flips one bit of the durable image. */
void fixture_flip(struct fixture *fixture, uint64_t offset);

/* These take the lock themselves, and keep link and block counts right. */

/* Makes a file, directory or link, by `mode`. Returns its number, or 0 if there is no room. */
uint64_t fixture_make(struct store *store, uint64_t dir, const char *name, uint32_t mode);

/* Allocates blocks [first, first + count), and extends the size over written ones. */
int fixture_fill(struct store *store, uint64_t ino, uint64_t first, uint32_t count, bool unwritten);
void fixture_punch(struct store *store, uint64_t ino, uint64_t first, uint64_t end);

/* Removes a file's only name, and returns its number; the inode stays. */
uint64_t fixture_unlink(struct store *store, uint64_t dir, const char *name);

/* The inode that a name has, or 0. */
uint64_t fixture_find(struct store *store, uint64_t dir, const char *name);
struct store_inode fixture_inode(struct store *store, uint64_t ino);
struct store_usage fixture_usage(struct store *store);

struct name {
    char text[40];
};

/* A name of 30 bytes. Use as fixture_name(n).text within one expression. */
struct name fixture_name(uint64_t number);

#endif
