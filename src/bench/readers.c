#include "bench/readers.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static void plain_read(const struct bench_reader *reader, unsigned lane, unsigned file,
                       struct grainfs_read *requests, size_t count)
{
    (void)lane;
    int fd = reader->files[file].fd;
    for (struct grainfs_read *r = requests; r < requests + count; r++) {
        ssize_t result = pread(fd, r->buf, r->size, (off_t)r->offset);
        r->result = result < 0 ? -errno : (int32_t)result;
    }
}

static void plain_write(const struct bench_reader *reader, unsigned lane, unsigned file,
                        struct grainfs_read *requests, size_t count)
{
    (void)lane;
    int fd = reader->files[file].fd;
    for (struct grainfs_read *r = requests; r < requests + count; r++) {
        ssize_t result = pwrite(fd, r->buf, r->size, (off_t)r->offset);
        r->result = result < 0 ? -errno : (int32_t)result;
    }
}

static void mapped_read(const struct bench_reader *reader, unsigned lane, unsigned file,
                        struct grainfs_read *requests, size_t count)
{
    (void)lane;
    const char *map = reader->files[file].map;
    for (struct grainfs_read *r = requests; r < requests + count; r++) {
        memcpy(r->buf, map + r->offset, r->size);
        r->result = (int32_t)r->size;
    }
}

static void library_read(const struct bench_reader *reader, unsigned lane, unsigned file,
                         struct grainfs_read *requests, size_t count)
{
    (void)lane;
    grainfs_file *handle = reader->files[file].handle;
    for (struct grainfs_read *r = requests; r < requests + count; r++)
        r->result = (int32_t)grainfs_pread(handle, r->buf, r->size, r->offset);
}

static void library_gather(const struct bench_reader *reader, unsigned lane, unsigned file,
                           struct grainfs_read *requests, size_t count)
{
    (void)lane;
    grainfs_gather(reader->files[file].handle, requests, count);
}

static void lru_read(const struct bench_reader *reader, unsigned lane, unsigned file,
                     struct grainfs_read *requests, size_t count)
{
    for (size_t i = 0; i < count; i++)
        page_lru_access(reader->lru, lane, file, false, &requests[i], 1);
}

static void lru_write(const struct bench_reader *reader, unsigned lane, unsigned file,
                      struct grainfs_read *requests, size_t count)
{
    for (size_t i = 0; i < count; i++)
        page_lru_access(reader->lru, lane, file, true, &requests[i], 1);
}

static void lru_read_batch(const struct bench_reader *reader, unsigned lane, unsigned file,
                           struct grainfs_read *requests, size_t count)
{
    page_lru_access(reader->lru, lane, file, false, requests, count);
}

static void lru_write_batch(const struct bench_reader *reader, unsigned lane, unsigned file,
                            struct grainfs_read *requests, size_t count)
{
    page_lru_access(reader->lru, lane, file, true, requests, count);
}

const struct reader_kind READER_KINDS[READER_COUNT] = {
    [READER_PAGE_LRU] = {"page-lru", PLACE_DIRECT, false, lru_read, lru_write},
    [READER_PAGE_LRU_BATCHED] = {"page-lru-batched", PLACE_DIRECT, true, lru_read_batch,
                                 lru_write_batch},
    [READER_HOST] = {"host", PLACE_CACHED, false, plain_read, plain_write},
    [READER_HOST_MMAP] = {"host-mmap", PLACE_CACHED, false, mapped_read, plain_write},
    [READER_PEER] = {"peer", PLACE_PEER, false, plain_read, plain_write},
    [READER_MOUNT] = {"mount", PLACE_GRAINFS, false, plain_read, plain_write},
    [READER_SHIM] = {"shim", PLACE_GRAINFS, false, plain_read, plain_write},
    [READER_PREAD] = {"pread", PLACE_GRAINFS, false, library_read, plain_write},
    [READER_GATHER] = {"gather", PLACE_GRAINFS, true, library_gather, plain_write},
};

static int open_file(struct bench_reader *reader, unsigned file, const char *path, bool writes)
{
    int fd = reader->files[file].fd = open(path, (writes ? O_RDWR : O_RDONLY) | O_CLOEXEC);
    if (fd < 0)
        return error_errno();
    if (reader->kind->read == library_read || reader->kind->read == library_gather)
        return grainfs_open(path, 0, &reader->files[file].handle);
    if (reader->kind->read != mapped_read)
        return 0;
    void *map = mmap(NULL, reader->map_size, PROT_READ, MAP_SHARED, fd, 0);
    if (map == MAP_FAILED)
        return error_errno();
    reader->files[file].map = map;
    return 0;
}

int bench_reader_open(struct bench_reader *reader, enum reader_id id, char *const *paths,
                      uint64_t reach, bool writes, struct page_lru *lru, struct error *error)
{
    *reader = (struct bench_reader){.kind = &READER_KINDS[id], .lru = lru, .map_size = reach};
    for (unsigned i = 0; i < WORKLOAD_MAX_FILES; i++)
        reader->files[i].fd = -1;
    for (unsigned i = 0; reader->kind->place != PLACE_DIRECT && paths[i]; i++) {
        int rc = open_file(reader, i, paths[i], writes);
        if (rc) {
            bench_reader_close(reader);
            return error_set(error, rc, "%s cannot open %s: %s", READER_KINDS[id].name, paths[i],
                             error_name(rc));
        }
    }
    return 0;
}

void bench_reader_close(struct bench_reader *reader)
{
    for (unsigned i = 0; reader->kind && i < WORKLOAD_MAX_FILES; i++) {
        grainfs_close(reader->files[i].handle);
        if (reader->files[i].map)
            munmap(reader->files[i].map, reader->map_size);
        if (reader->files[i].fd >= 0)
            close(reader->files[i].fd);
    }
    *reader = (struct bench_reader){0};
}
