/* The passes over blocks: extents against their files and each other, then against free space. */
#include "store/checker.h"
#include "store/extent_pieces.h"

#include <sys/stat.h>

#define ALL_EXTENTS "SELECT logical, physical, count, unwritten, ino FROM extent"
enum {
    COLUMN_LOGICAL = 0,
    COLUMN_INO = 4
};

/* The file whose extents are being read. */
struct owner {
    uint64_t ino;
    struct node *node; /* NULL until it has a valid extent, if its inode is missing */
    uint64_t end, written_start, written_end; /* of its last extent, and its last written one */
};

static void finish_owner(struct checker *checker, const struct owner *owner)
{
    struct node *node = owner->node;
    if (!node || !node_live(node) || owner->written_end == 0 ||
        owner->written_start * BLOCK_BYTES < node->size)
        return;
    if (!node->made)
        checker_report(
            checker, CHECK_PAST_END, "%s has size %" PRIu64 ", but data up to byte %" PRIu64,
            checker_label(checker, node).text, node->size, owner->written_end * BLOCK_BYTES);
    node->size = owner->written_end * BLOCK_BYTES;
    node->changed = true;
}

/* Data is worth more than its inode: make a new one, which the tree pass finds a name for. */
static struct node *adopt(struct checker *checker, uint64_t ino)
{
    checker_report(checker, CHECK_INODE, "inode %" PRIu64 " is missing, but has data", ino);
    struct node *node = checker_append(checker, &checker->nodes, sizeof(*node));
    if (node)
        *node = (struct node){.ino = ino, .mode = S_IFREG | 0600, .nlink = 1, .made = true};
    checker->counted.next_ino = max_u64(checker->counted.next_ino, ino + 1);
    return node;
}

static const char *extent_fault(const struct owner *owner, bool valid, const struct extent *extent)
{
    if (!valid || owner->ino == 0 || owner->ino >= COUNTERS_LIMIT)
        return "is out of range";
    if (owner->node && !S_ISREG(owner->node->mode))
        return "is not in a regular file";
    return extent->logical < owner->end ? "overlaps the one before it" : NULL;
}

static int check_extent(struct checker *checker, sqlite3_stmt *rows, struct owner *owner)
{
    struct extent extent;
    bool valid = rows_extent_decode(&checker->db, rows, &extent);
    const char *fault = extent_fault(owner, valid, &extent);
    if (fault) {
        struct node unknown = {.ino = owner->ino};
        checker_report(checker, CHECK_EXTENT, "the extent at block %lld of %s %s",
                       sqlite3_column_int64(rows, COLUMN_LOGICAL),
                       checker_label(checker, owner->node ? owner->node : &unknown).text, fault);
        checker_fix(checker, "DELETE FROM extent WHERE ino = ? AND logical = ?",
                    DB_VALUES(DB_COLUMN(rows, COLUMN_INO), DB_COLUMN(rows, COLUMN_LOGICAL)));
        return 0;
    }
    if (!owner->node)
        owner->node = adopt(checker, owner->ino);
    if (!owner->node)
        return -ENOMEM;
    owner->node->blocks_found += extent.count;
    owner->end = extent_end(&extent);
    if (!extent.unwritten) {
        owner->written_start = extent.logical;
        owner->written_end = owner->end;
    }
    int status = runs_add(&checker->used, (struct region){extent.physical, extent.count});
    if (status != -EEXIST)
        return status;
    struct clone *clone = checker_append(checker, &checker->clones, sizeof(*clone));
    if (clone)
        *clone = (struct clone){owner->ino, extent};
    return checker->failure;
}

static bool touches(const struct runs *runs, struct region region)
{
    struct region run;
    return runs_find(runs, region.start, 1, &run) && run.start < region_end(region);
}

/* Names every file with a share in the blocks, since nothing tells whose they are. */
static int report_shared(struct checker *checker)
{
    struct runs shared = {0};
    const struct clone *clones = checker->clones.items;
    int status = 0;
    for (size_t i = 0; i < checker->clones.count && status == 0; i++)
        status = runs_include(&shared,
                              (struct region){clones[i].extent.physical, clones[i].extent.count});
    sqlite3_stmt *rows = NULL;
    if (status == 0)
        status = db_select(&checker->db, ALL_EXTENTS, NULL, &rows);
    for (; status > 0; status = db_next(&checker->db, rows)) {
        struct extent extent;
        if (!rows_extent_decode(&checker->db, rows, &extent) ||
            !touches(&shared, (struct region){extent.physical, extent.count}))
            continue;
        struct node unknown = {.ino = db_number(rows, COLUMN_INO)};
        const struct node *node = checker_node(checker, unknown.ino);
        checker_report(checker, CHECK_SHARED,
                       "bytes %" PRIu64 " to %" PRIu64 " of %s share blocks with another extent",
                       extent.logical * BLOCK_BYTES, extent_end(&extent) * BLOCK_BYTES - 1,
                       checker_label(checker, node ? node : &unknown).text);
    }
    runs_clear(&shared);
    return status;
}

int checker_extents(struct checker *checker)
{
    struct owner owner = {0};
    sqlite3_stmt *rows;
    int status = db_select(&checker->db, ALL_EXTENTS, NULL, &rows);
    for (; status > 0; status = db_next(&checker->db, rows)) {
        uint64_t ino = db_number(rows, COLUMN_INO);
        checker->counted.extents++;
        if (ino != owner.ino) {
            finish_owner(checker, &owner);
            owner = (struct owner){.ino = ino, .node = checker_node(checker, ino)};
        }
        status = check_extent(checker, rows, &owner);
        if (status < 0)
            break;
    }
    sqlite3_reset(rows);
    finish_owner(checker, &owner);
    return status == 0 && checker->clones.count > 0 ? report_shared(checker) : status;
}

static int derive_free(struct checker *checker)
{
    struct region data[SUPERBLOCK_REGIONS + 2], run = {0};
    size_t count = superblock_data_regions(&checker->db.super, data);
    int status = 0;
    for (size_t i = 0; i < count && status == 0; i++)
        status = runs_add(&checker->free, data[i]);
    while (status == 0 && runs_find(&checker->used, region_end(run), 1, &run))
        status = runs_remove(&checker->free, run);
    return status;
}

static uint64_t blocks_within(const struct runs *runs, struct region region)
{
    uint64_t total = 0;
    struct region run;
    for (uint64_t at = region.start; at < region_end(region); at = region_end(run)) {
        if (!runs_find(runs, at, 1, &run) || run.start >= region_end(region))
            break;
        total += min_u64(region_end(run), region_end(region)) - max_u64(run.start, at);
    }
    return total;
}

static void report_free(struct checker *checker, uint64_t count, const char *what)
{
    if (count > 0)
        checker_report(checker, CHECK_FREE_SPACE, "%s: %" PRIu64, what, count);
    checker->free_wrong |= count > 0;
}

int checker_free_space(struct checker *checker)
{
    int status = derive_free(checker);
    if (status < 0)
        return status;
    uint64_t last_stop = 0, bad_rows = 0, listed = 0, rightly = 0;
    sqlite3_stmt *rows;
    status = db_select(&checker->db, "SELECT start, stop FROM free", NULL, &rows);
    for (; status > 0; status = db_next(&checker->db, rows)) {
        uint64_t start = db_number(rows, 0), stop = db_number(rows, 1);
        bool valid = start < stop && superblock_holds_data(&checker->db.super, start, stop - start);
        bad_rows += !valid || start <= last_stop;
        if (!valid || stop <= last_stop)
            continue;
        start = max_u64(start, last_stop);
        listed += stop - start;
        rightly += blocks_within(&checker->free, (struct region){start, stop - start});
        last_stop = stop;
    }
    if (status < 0)
        return status;
    report_free(checker, bad_rows, "free runs that are out of range, overlap or touch");
    report_free(checker, listed - rightly, "blocks that are in use but listed as free");
    report_free(checker, checker->free.blocks - rightly, "blocks that are neither in use nor free");
    return 0;
}
