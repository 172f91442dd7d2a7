/* The arena's memory: a sealed memfd, on huge pages where the kernel will give them. */
#include "base/error.h"
#include "base/mapping.h"
#include "cache/internal.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

/* From Linux 6.1; newer than some C libraries' headers. */
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

/*
 * A hit is two dependent loads from random places, so TLB misses would double its cost. Unlike
 * MADV_HUGEPAGE, collapsing works with shared huge pages at their default of "never". It needs one
 * page of each huge page present. A refusal only costs speed.
 */
static void use_huge_pages(char *base, uint64_t from, uint64_t to)
{
    for (uint64_t at = from; at + HUGE_PAGE_BYTES <= to; at += HUGE_PAGE_BYTES) {
        if (madvise(base + at, 1, MADV_POPULATE_READ) == 0)
            madvise(base + at, HUGE_PAGE_BYTES, MADV_COLLAPSE);
    }
}

int memory_map(struct cache *cache, const struct arena_layout *layout)
{
    cache->fd = memfd_create("grainfs-arena", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (cache->fd < 0 || ftruncate(cache->fd, (off_t)layout->size) != 0)
        return error_errno();
    char *base = mapping_aligned(cache->fd, layout->size, PROT_READ | PROT_WRITE, HUGE_PAGE_BYTES);
    if (!base)
        return error_errno();
    arena_locate(&cache->arena, base, layout);
    madvise(base, layout->size, MADV_DONTDUMP);
    int seals = F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_FUTURE_WRITE | F_SEAL_SEAL;
    return fcntl(cache->fd, F_ADD_SEALS, seals) == 0 ? 0 : error_errno();
}

void memory_unmap(struct cache *cache)
{
    if (cache->arena.base)
        munmap(cache->arena.base, cache->arena.layout.size);
    if (cache->fd >= 0)
        close(cache->fd);
}

void cache_settle(struct cache *cache)
{
    const struct arena_layout *layout = &cache->arena.layout;
    uint64_t used = (uint64_t)arena_load(&cache->slabs_used) << layout->slab_shift;
    if (used <= cache->settled)
        return;
    uint64_t tables = align_down(layout->status_offset, HUGE_PAGE_BYTES);
    if (cache->settled == 0)
        use_huge_pages(cache->arena.base, tables, layout->size);
    uint64_t until = align_up(used, HUGE_PAGE_BYTES);
    use_huge_pages(cache->arena.base, cache->settled, min_u64(until, tables));
    cache->settled = until;
}
