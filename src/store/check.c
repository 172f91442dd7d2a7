/* Rounds of examining and repairing. */
#include "store/checker.h"
#include "store/rebuild.h"

#include <stdlib.h>

/* One to rebuild, one to mend the rows, two for what mending uncovers, and one to find nothing. */
#define ROUNDS 5

static void check_superblocks(struct checker *checker)
{
    if (checker->damage.primary)
        checker_report(checker, CHECK_SUPERBLOCK, "the first superblock is damaged");
    if (checker->damage.spare)
        checker_report(checker, CHECK_SUPERBLOCK, "the spare superblock is damaged");
}

static int load_counters(struct checker *checker)
{
    int status = counters_load(&checker->db, &checker->stored);
    if (status != -EUCLEAN)
        return status;
    checker->stored = (struct counters){0};
    checker_report(checker, CHECK_COUNTERS, "the counters are missing or out of range");
    return 0;
}

static void compare_counter(struct checker *checker, const char *what, uint64_t stored,
                            uint64_t counted)
{
    if (stored != counted)
        checker_report(checker, CHECK_COUNTERS, "the %s is %" PRIu64 ", not %" PRIu64, what, stored,
                       counted);
}

/* Runs before the tree pass, which takes numbers for lost+found. */
static int check_counters(struct checker *checker)
{
    const struct counters *stored = &checker->stored, *counted = &checker->counted;
    if (stored->next_ino == 0)
        return 0;
    compare_counter(checker, "count of inodes", stored->inodes, counted->inodes);
    compare_counter(checker, "count of extents", stored->extents, counted->extents);
    compare_counter(checker, "next inode number", stored->next_ino,
                    max_u64(stored->next_ino, counted->next_ino));
    compare_counter(checker, "next cookie", stored->next_cookie,
                    max_u64(stored->next_cookie, counted->next_cookie));
    return 0;
}

static int examine(struct checker *checker)
{
    static int (*const passes[])(struct checker *) = {
        checker_pages,  load_counters,   checker_inodes,     checker_entries,
        checker_values, checker_extents, checker_chunks,     check_counters,
        checker_tree,   checker_counts,  checker_free_space,
    };
    int status = 0;
    for (size_t i = 0; i < ARRAY_COUNT(passes) && status == 0 && !checker->broken; i++) {
        status = passes[i](checker);
        status = status < 0 ? status : checker->failure;
    }
    if (status == -EUCLEAN) {
        checker_report(checker, CHECK_STRUCTURE, "%s", checker->db.error.text);
        checker->broken = true;
        status = 0;
    }
    if (status == 0)
        check_superblocks(checker);
    return status;
}

static void summarize(const struct checker *checker, struct check_result *result)
{
    result->inodes = checker->nodes.count;
    result->unlinked = 0;
    for (size_t i = 0; i < checker->nodes.count; i++)
        result->unlinked += !node_live(checker_node_at(checker, i));
    result->blocks = superblock_data_blocks(&checker->db.super);
    result->blocks_used = checker->used.blocks;
    const struct slots *slow = &checker->map.slots[SIDE_SLOW];
    result->slow_blocks = (uint64_t)slow->count * checker->db.super.chunk_blocks;
    result->slow_blocks_used =
        (uint64_t)(slow->count - slow->free_count) * checker->db.super.chunk_blocks;
    result->log_to_replay = checker->db.survey.committed > 0;
}

static int restore_superblock(struct checker *checker, struct device *device)
{
    if (!checker->damage.primary && !checker->damage.spare)
        return 0;
    int status =
        superblock_restore(device, checker->damage.primary ? SUPERBLOCK_SPARE : SUPERBLOCK_PRIMARY);
    if (status < 0)
        error_format(&checker->db.error, "cannot write the superblock: %s", error_name(status));
    return status;
}

static int repair(struct checker *checker, struct device *device)
{
    const struct superblock *super = &checker->db.super;
    if (superblock_extended(super))
        return error_set(&checker->db.error, -ENOTSUP,
                         "the image uses features of a newer format (%#" PRIx64
                         "); upgrade grainfs to repair it",
                         super->compatible);
    int status = restore_superblock(checker, device);
    /* This also drops the links, which a repair does not keep right. */
    if (status == 0 && checker->options->slow)
        status =
            pairing_renew(&checker->pairing, device, checker->options->slow, &checker->db.error);
    if (status < 0)
        return status;
    if (!checker->broken) {
        status = checker_repair(checker);
        if (status != -EUCLEAN)
            return status;
        checker_report(checker, CHECK_STRUCTURE, "%s", checker->db.error.text);
        if (checker->options->mode != CHECK_REPAIR)
            return 0;
    }
    return rebuild_database(device, super, &checker->db.error);
}

static void release(struct checker *checker)
{
    checker_drop_fixes(checker);
    db_close(&checker->db);
    runs_clear(&checker->used);
    runs_clear(&checker->free);
    chunk_map_destroy(&checker->map);
    free(checker->homeless.items);
    free(checker->clones.items);
    free(checker->nodes.items);
    free(checker);
}

/* Returns 1 if it has made repairs. */
static int run_round(struct device *device, const struct check_options *options,
                     struct check_result *result, struct error *error)
{
    struct superblock super;
    struct superblock_damage damage;
    struct pairing pairing = {0};
    int status = superblock_read(device, &super, &damage, error);
    if (status == 0)
        status = pairing_check(device, options->slow, &super, &pairing, error);
    bool out_of_step = status == -ESTALE && options->slow;
    if (status < 0 && !out_of_step)
        return status;
    struct checker *checker = calloc(1, sizeof(*checker));
    if (!checker)
        return error_set(error, -ENOMEM, "%s: out of memory", device->name);
    checker->options = options;
    checker->damage = damage;
    checker->pairing = pairing;
    if (out_of_step)
        checker_report(checker, CHECK_PAIRING,
                       "the image and %s are not known to have been mounted together last",
                       options->slow->name);
    status = db_init(&checker->db, device, &super);
    checker->db.vfs.frozen |= options->mode == CHECK_ONLY;
    if (status == 0)
        status = examine(checker);
    bool allowed =
        options->mode == CHECK_REPAIR || (options->mode == CHECK_SAFE && !checker->unsafe);
    if (status == 0 && checker->findings == 0) {
        summarize(checker, result);
        result->repaired = result->findings > 0;
    } else if (status == 0 && allowed) {
        status = repair(checker, device);
        status = status < 0 ? status : 1;
    }
    result->findings += checker->findings;
    if (status < 0)
        error_format(error, "%s: %s", device->name,
                     status == -ENOMEM ? "out of memory" : checker->db.error.text);
    release(checker);
    return status;
}

int check_device(struct device *device, const struct check_options *options,
                 struct check_result *result, struct error *error)
{
    *result = (struct check_result){0};
    if (options->mode != CHECK_ONLY && device->read_only)
        return error_set(error, -EROFS, "%s is read-only, and cannot be repaired", device->name);
    struct check_options round = *options;
    int status = 1;
    for (int i = 1; status > 0; i++) {
        round.mode = i == ROUNDS ? CHECK_ONLY : options->mode;
        status = run_round(device, &round, result, error);
    }
    return status;
}
