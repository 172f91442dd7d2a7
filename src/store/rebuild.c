#include "store/rebuild.h"

#include "device/memory.h"
#include "store/bytes.h"
#include "store/salvage.h"

#include <stdlib.h>

/* With the header lost, the database is taken to end before this many bad pages in a row. */
#define GAP_PAGES 4096

struct rebuild {
    struct device *device, *memory;
    struct superblock super, scratch; /* the image's, and that of the new database in memory */
    struct db old, new;
    uint64_t old_pages;
    uint8_t first_page[BLOCK_BYTES];
};

static uint64_t count_old_pages(struct vfs *vfs)
{
    uint8_t page[BLOCK_BYTES];
    uint64_t capacity = vfs->database.size / BLOCK_BYTES, last = 1;
    if (vfs_read_page(vfs, page, 1) == 0)
        last = clamp_u64(bytes_get32_big(page + VFS_HEADER_PAGE_COUNT), 1, capacity);
    for (uint64_t number = last + 1; number <= min_u64(capacity, last + GAP_PAGES); number++)
        if (vfs_read_page(vfs, page, number) == 0)
            last = number;
    return last;
}

/* Tables are always made in one order, so every image's page 1 is that of an empty database. */
static int make_first_page(struct rebuild *rebuild)
{
    struct db *db = &rebuild->new;
    int status = db_init(db, rebuild->memory, &rebuild->scratch);
    if (status == 0)
        status = db_create(db);
    if (status == 0)
        status = db_finish(db);
    if (status == 0)
        status = vfs_read_page(&db->vfs, rebuild->first_page, 1);
    rebuild->old_pages = max_u64(rebuild->old_pages, db->vfs.database_length / BLOCK_BYTES);
    db_close(db);
    bytes_put32(rebuild->first_page + VFS_HEADER_PAGE_COUNT,
                __builtin_bswap32((uint32_t)rebuild->old_pages));
    return status;
}

/* Lists the regions from page `first` round to the one before it. False if they are too many. */
static bool rotate(struct superblock *super, uint64_t first)
{
    const struct superblock old = *super;
    uint64_t pages = superblock_database_pages(&old);
    memset(super->database, 0, sizeof(super->database));
    super->database_count = 0;
    for (uint64_t done = 0; done < pages;) {
        uint64_t skip = (first + done) % pages;
        const struct region *from = old.database;
        for (; skip >= from->count; from++)
            skip -= from->count;
        struct region part = {from->start + skip, min_u64(from->count - skip, pages - done)};
        struct region *next = &super->database[super->database_count];
        if (super->database_count > 0 && region_end(next[-1]) == part.start)
            next[-1].count += part.count;
        else if (super->database_count < SUPERBLOCK_REGIONS)
            super->database[super->database_count++] = part;
        else
            return false;
        done += part.count;
    }
    return true;
}

static int copy_pages(struct rebuild *rebuild, const struct superblock *super)
{
    struct area area;
    int status = area_init(&area, rebuild->device, super->database, super->database_count);
    for (uint64_t at = 0; at < rebuild->new.vfs.database_length &&status == 0; at += BLOCK_BYTES) {
        uint8_t page[BLOCK_BYTES];
        status = area_read(&rebuild->new.vfs.database, page, BLOCK_BYTES, at);
        if (status == 0)
            status = area_write(&area, page, BLOCK_BYTES, at);
    }
    if (status == 0)
        status = area_drain(&area);
    area_destroy(&area);
    return status < 0 ? status : device_flush(rebuild->device);
}

static int install(struct rebuild *rebuild)
{
    struct superblock moved = rebuild->super;
    uint64_t new_pages = rebuild->new.vfs.database_length / BLOCK_BYTES;
    if (rebuild->old_pages + new_pages > superblock_database_pages(&moved) ||
        !rotate(&moved, rebuild->old_pages))
        return copy_pages(rebuild, &rebuild->super);
    int status = copy_pages(rebuild, &moved);
    if (status == 0)
        status = superblock_write(rebuild->device, &moved, SUPERBLOCK_PRIMARY);
    if (status == 0)
        status = device_flush(rebuild->device);
    return status < 0 ? status : superblock_restore(rebuild->device, SUPERBLOCK_PRIMARY);
}

static int copy_and_install(struct rebuild *rebuild)
{
    struct db *db = &rebuild->new;
    int status = db_init(db, rebuild->memory, &rebuild->scratch);
    if (status == 0)
        status = db_create(db);
    if (status == 0)
        status = salvage_rows(&rebuild->old, db);
    if (status == 0)
        status = db_finish(db);
    if (status == 0)
        status = install(rebuild);
    db_close(db);
    return status;
}

static int run(struct rebuild *rebuild)
{
    struct db *old = &rebuild->old;
    int status = db_init(old, rebuild->device, &rebuild->super);
    if (status == 0)
        status = vfs_replay_log(&old->vfs);
    if (status < 0)
        return status;
    rebuild->old_pages = count_old_pages(&old->vfs);
    status = make_first_page(rebuild);
    old->vfs.frozen = true;
    old->vfs.first_page = rebuild->first_page;
    if (status == 0)
        status = db_open(old);
    return status < 0 ? status : copy_and_install(rebuild);
}

int rebuild_database(struct device *device, const struct superblock *super, struct error *error)
{
    struct rebuild *rebuild = calloc(1, sizeof(*rebuild));
    if (!rebuild)
        return error_set(error, -ENOMEM, "out of memory");
    rebuild->device = device;
    rebuild->super = rebuild->scratch = *super;
    rebuild->scratch.log = (struct region){0, 1};
    rebuild->scratch.database[0] = (struct region){1, superblock_database_pages(super)};
    rebuild->scratch.database_count = 1;
    int status = memory_device_create(region_end(rebuild->scratch.database[0]) * BLOCK_BYTES,
                                      BLOCK_BYTES, &rebuild->memory);
    if (status == 0) {
        status = run(rebuild);
        db_close(&rebuild->old);
    }
    device_close(rebuild->memory);
    free(rebuild);
    if (status < 0)
        error_format(error, "cannot rebuild the database: %s", error_name(status));
    return status;
}
