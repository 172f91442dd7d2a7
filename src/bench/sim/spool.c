#include "bench/sim/spool.h"

#include "bench/map.h"
#include "bench/trace.h"
#include "policy/placement.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

static const char *folder(void)
{
    const char *chosen = getenv("TMPDIR");
    return chosen && *chosen ? chosen : "/tmp";
}

static int cannot_spool(struct error *error)
{
    int code = error_errno();
    return error_set(error, code, "cannot keep the trace in %s: %s; set TMPDIR to another folder",
                     folder(), error_name(code));
}

static int open_file(struct spool *spool, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/grainfs-sim-XXXXXX", folder());
    int fd = mkostemp(path, O_CLOEXEC);
    if (fd < 0)
        return cannot_spool(error);
    unlink(path);
    spool->file = fdopen(fd, "w+");
    if (spool->file)
        return 0;
    close(fd);
    return error_set(error, -ENOMEM, "out of memory");
}

/* The map's values are chunks' places in the order of first appearance, counted from 1. */
static int number(struct map *seen, uint64_t key, uint32_t *chunk, struct error *error)
{
    uintptr_t found = (uintptr_t)map_find(seen, key);
    if (!found && seen->count == PLACEMENT_CHUNKS_MAX)
        return error_set(error, -E2BIG, "more than %u chunks are touched; raise --chunk-size",
                         PLACEMENT_CHUNKS_MAX);
    if (!found && map_put(seen, key, (void *)(found = seen->count + 1)) != 0)
        return error_set(error, -ENOMEM, "out of memory");
    *chunk = (uint32_t)found - 1;
    return 0;
}

static int add(struct spool *spool, struct map *seen, const struct trace_request *request,
               uint64_t chunk_pages, struct error *error)
{
    uint64_t end = div_up(request->offset + request->size, BLOCK_BYTES);
    for (uint64_t page = request->offset / BLOCK_BYTES; page < end;) {
        uint64_t next = min_u64((page / chunk_pages + 1) * chunk_pages, end);
        struct piece piece = {0, (uint32_t)(next - page), request->write, next == end};
        int result = number(seen, page / chunk_pages, &piece.chunk, error);
        if (result != 0)
            return result;
        if (fwrite(&piece, sizeof(piece), 1, spool->file) != 1)
            return cannot_spool(error);
        page = next;
    }
    spool->requests++;
    return 0;
}

static int by_offset(const void *left, const void *right)
{
    const struct map_entry *a = left, *b = right;
    return (a->key > b->key) - (a->key < b->key);
}

/* Uses up the map. */
static int renumber(struct spool *spool, struct map *seen, struct error *error)
{
    spool->numbers = calloc(seen->count + 1, sizeof(*spool->numbers));
    if (!spool->numbers)
        return error_set(error, -ENOMEM, "out of memory");
    for (size_t i = 0; i < seen->capacity; i++)
        if (seen->entries[i].value)
            seen->entries[spool->chunks++] = seen->entries[i];
    if (!seen->entries)
        return 0;
    qsort(seen->entries, spool->chunks, sizeof(*seen->entries), by_offset);
    for (uint32_t i = 0; i < spool->chunks; i++)
        spool->numbers[(uintptr_t)seen->entries[i].value - 1] = i;
    return 0;
}

int spool_fill(struct spool *spool, const char *path, uint64_t chunk_size, struct error *error)
{
    *spool = (struct spool){0};
    struct trace *trace;
    int result = trace_open(path, &trace, error);
    if (result != 0)
        return result;
    struct map seen = {0};
    struct trace_request request;
    result = open_file(spool, error);
    while (result == 0 && (result = trace_next(trace, &request, error)) > 0)
        result = add(spool, &seen, &request, chunk_size / BLOCK_BYTES, error);
    if (result == 0)
        result = fflush(spool->file) == 0 ? renumber(spool, &seen, error) : cannot_spool(error);
    free(seen.entries);
    trace_close(trace);
    return result;
}

void spool_free(struct spool *spool)
{
    if (spool->file)
        fclose(spool->file);
    free(spool->numbers);
}

bool spool_rewind(struct spool *spool)
{
    return fseek(spool->file, 0, SEEK_SET) == 0;
}

bool spool_next(struct spool *spool, struct piece *piece)
{
    if (fread_unlocked(piece, sizeof(*piece), 1, spool->file) != 1)
        return false;
    piece->chunk = spool->numbers[piece->chunk];
    return true;
}
