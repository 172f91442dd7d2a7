/* A copy's files: writing, opening, loading and removing them. */
#include "bench/copy.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define PIECE MIB

/* Walks over the data of every file, a piece at a time. */
struct walk {
    const struct workload *workload;
    unsigned file;
    size_t range;
    uint64_t offset, size, done;
};

static bool walk_next(struct walk *walk)
{
    walk->offset += walk->size;
    walk->done += walk->size;
    while (walk->file < walk->workload->file_count) {
        const struct workload_file *file = &walk->workload->files[walk->file];
        struct range range = file->ranges ? file->ranges[walk->range]
                                          : (struct range){0, align_up(file->size, BLOCK_BYTES)};
        walk->offset = max_u64(walk->offset, range.start);
        if (walk->offset < range.end) {
            walk->size = min_u64(range.end - walk->offset, PIECE);
            return true;
        }
        if (++walk->range >= file->range_count)
            *walk = (struct walk){walk->workload, walk->file + 1, .done = walk->done};
    }
    return false;
}

uint64_t copy_bytes(const struct workload *workload)
{
    struct walk walk = {.workload = workload};
    while (walk_next(&walk))
        continue;
    return walk.done;
}

void copy_init(struct copy *copy, const struct workload *workload, uint64_t seed)
{
    *copy = (struct copy){.workload = workload, .stream.random = {hash_mix(seed)}};
    for (unsigned i = 0; i < WORKLOAD_MAX_FILES; i++)
        copy->ledgers[i].seed = hash_pair(seed, i + 1);
}

static int fail(const char *verb, const char *path, int code, struct error *error)
{
    return error_set(error, code, "cannot %s %s: %s", verb, path, error_name(code));
}

static int open_file(struct copy *copy, unsigned file, const char *path, struct error *error)
{
    copy->fds[file] = open(path, O_RDWR | O_CLOEXEC);
    if (copy->fds[file] < 0)
        return fail("open", path, error_errno(), error);
    copy->paths[file] = strdup(path);
    if (copy->paths[file])
        return 0;
    close(copy->fds[file]);
    return fail("open", path, -ENOMEM, error);
}

/*
 * grainfs leaves a file to the kernel's cache if it is under 1 MiB when first opened, so the file
 * gets its size before that.
 */
static int create_file(struct copy *copy, unsigned file, struct error *error)
{
    const struct workload_file *plan = &copy->workload->files[file];
    char path[2 * PATH_MAX];
    snprintf(path, sizeof(path), "%s/%s", copy->scratch.path, plan->name);
    if (mknod(path, S_IFREG | 0600, 0) ||
        truncate(path, (off_t)max_u64(align_up(plan->size, BLOCK_BYTES), MIB)))
        return fail("create", path, error_errno(), error);
    return open_file(copy, file, path, error);
}

static int write_piece(const struct copy *copy, const struct walk *walk, char *buffer)
{
    content_fill(buffer, walk->size, copy->ledgers[walk->file].seed, walk->offset, 0);
    for (uint64_t done = 0; done < walk->size;) {
        ssize_t moved = pwrite(copy->fds[walk->file], buffer + done, walk->size - done,
                               (off_t)(walk->offset + done));
        if (moved <= 0)
            return moved ? error_errno() : -EIO;
        done += (uint64_t)moved;
    }
    return 0;
}

static int read_piece(const struct copy *copy, const struct walk *walk, char *buffer,
                      char *const *maps)
{
    if (pread(copy->fds[walk->file], buffer, walk->size, (off_t)walk->offset) < 0)
        return error_errno();
    for (uint64_t at = 0; maps && at < walk->size; at += BLOCK_BYTES)
        buffer[at] = *(volatile char *)(maps[walk->file] + walk->offset + at);
    return 0;
}

static int move_data(const struct copy *copy, bool write, char *const *maps,
                     struct progress *progress, struct error *error)
{
    char *buffer = aligned_alloc(BLOCK_BYTES, PIECE);
    if (!buffer)
        return error_set(error, -ENOMEM, "out of memory");
    double total = (double)copy_bytes(copy->workload);
    int rc = 0;
    for (struct walk walk = {.workload = copy->workload}; !rc && walk_next(&walk);) {
        rc = write ? write_piece(copy, &walk, buffer) : read_piece(copy, &walk, buffer, maps);
        rc = rc ? fail(write ? "write" : "read", copy->paths[walk.file], rc, error)
                : progress_step(progress, (double)walk.done / total, error);
    }
    free(buffer);
    return rc;
}

static void close_files(struct copy *copy)
{
    for (unsigned i = 0; copy->paths[i]; i++) {
        close(copy->fds[i]);
        free(copy->paths[i]);
        copy->paths[i] = NULL;
    }
}

int copy_write(struct copy *copy, const char *parent, struct progress *progress,
               struct error *error)
{
    struct copy writer = *copy;
    int rc = scratch_make(&copy->scratch, parent, error);
    writer.scratch = copy->scratch;
    for (unsigned i = 0; !rc && i < copy->workload->file_count; i++)
        rc = create_file(&writer, i, error);
    if (!rc)
        rc = move_data(&writer, true, NULL, progress, error);
    if (!rc)
        rc = copy_sync(&writer, error);
    if (!rc)
        rc = copy_share(copy, &writer, error);
    close_files(&writer);
    return rc;
}

int copy_share(struct copy *copy, const struct copy *other, struct error *error)
{
    int rc = 0;
    for (unsigned i = 0; !rc && other->paths[i]; i++)
        rc = open_file(copy, i, other->paths[i], error);
    return rc;
}

int copy_load(const struct copy *copy, char *const *maps, struct progress *progress,
              struct error *error)
{
    return move_data(copy, false, maps, progress, error);
}

int copy_sync(const struct copy *copy, struct error *error)
{
    for (unsigned i = 0; copy->paths[i]; i++)
        if (fsync(copy->fds[i]))
            return fail("sync", copy->paths[i], error_errno(), error);
    return 0;
}

void copy_close(struct copy *copy)
{
    close_files(copy);
    scratch_remove(&copy->scratch);
    for (unsigned i = 0; i < WORKLOAD_MAX_FILES; i++)
        ledger_clear(&copy->ledgers[i]);
    if (copy->stream.state)
        copy->workload->free_state(copy->stream.state);
    *copy = (struct copy){0};
}
