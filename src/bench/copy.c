#include "bench/copy.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define PIECE MIB
#define LINE 64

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

uint64_t copy_position(const struct copy *copy)
{
    return copy->stream.position - (copy->held.size != 0);
}

/* Versions count the writes lane by lane, as copy_check_stage() will. */
static void fill_writes(const struct copy *copy, const struct stage *stage)
{
    uint32_t version = copy->version;
    for (unsigned index = 0; index < stage->threads; index++) {
        struct lane *lane = stage_lane(stage, index);
        for (uint32_t i = 0; i < lane->count; i++) {
            const struct request *request = &lane->requests[i];
            if (request->write)
                content_fill(lane->data + lane->places[i], request->size,
                             copy->ledgers[request->file].seed, request->offset, ++version);
        }
    }
}

int copy_fill_stage(struct copy *copy, const struct stage *stage, uint64_t limit,
                    struct error *error)
{
    const struct workload *workload = copy->workload;
    unsigned index = 0;
    do
        stage_lane(stage, index)->count = stage_lane(stage, index)->used = 0;
    while (++index < stage->threads);

    /* Requests that may overlap a write stay on their owner's thread; others are dealt in turn. */
    uint32_t room = LANE_REQUESTS - LANE_REQUESTS % stage->batch;
    for (uint32_t dealt = 0; dealt < limit; dealt++) {
        struct request *request = &copy->held;
        if (!request->size) {
            int rc = workload->next(workload->model, &copy->stream, request);
            if (rc)
                return error_set(error, rc, "cannot make a request: %s", error_name(rc));
            copy->stream.position++;
        }
        struct lane *lane =
            stage_lane(stage, (workload->writes ? request->owner : dealt) % stage->threads);
        if (lane->count == room || lane->used >= LANE_BYTES)
            break;
        lane->places[lane->count] = lane->used;
        lane->requests[lane->count++] = *request;
        lane->used += align_up(request->size, LINE);
        request->size = 0;
    }
    if (workload->writes)
        fill_writes(copy, stage);
    return 0;
}

static int check_request(struct copy *copy, const struct request *request, const char *data,
                         int32_t result, struct error *error)
{
    const char *path = copy->paths[request->file];
    const char *verb = request->write ? "write" : "read";
    if (result < 0)
        return error_set(error, result, "cannot %s %s at offset %" PRIu64 ": %s", verb, path,
                         request->offset, error_name(result));
    if ((uint32_t)result != request->size)
        return error_set(error, -EIO, "a %s of %u bytes of %s at offset %" PRIu64 " gave %d", verb,
                         request->size, path, request->offset, result);

    struct ledger *ledger = &copy->ledgers[request->file];
    if (request->write)
        return ledger_record(ledger, request->offset, request->size, ++copy->version)
                   ? error_set(error, -ENOMEM, "out of memory")
                   : 0;
    size_t right = ledger_match(ledger, data, request->size, request->offset);
    if (right < request->size)
        return error_set(error, -EILSEQ,
                         "wrong byte at offset %" PRIu64
                         " of %s, in a read of %u bytes at %" PRIu64,
                         request->offset + right, path, request->size, request->offset);
    return 0;
}

int copy_check_stage(struct copy *copy, const struct stage *stage, struct error *error)
{
    int rc = 0;
    for (unsigned index = 0; index < stage->threads; index++) {
        const struct lane *lane = stage_lane(stage, index);
        for (uint32_t i = 0; !rc && i < lane->count; i++)
            rc = check_request(copy, &lane->requests[i], lane->data + lane->places[i],
                               lane->results[i], error);
    }
    return rc;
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
