#include "bench/content.h"

#include "base/hash.h"
#include "base/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define WORD sizeof(uint64_t)

/* The runs of a page are in order, and the last ends at BLOCK_BYTES. */
struct run {
    uint32_t end, version;
};

struct page {
    size_t count;
    struct run runs[];
};

static const struct run UNWRITTEN = {.end = BLOCK_BYTES};

static uint64_t word_at(uint64_t key, uint64_t offset)
{
    return hash_mix(key + offset / WORD * HASH_GOLDEN);
}

void content_fill(void *buffer, size_t size, uint64_t seed, uint64_t offset, uint32_t version)
{
    uint64_t key = hash_pair(seed, version);
    char *out = buffer;
    for (size_t done = 0; done < size;) {
        uint64_t word = word_at(key, offset + done);
        size_t skip = (offset + done) % WORD;
        size_t length = min_u64(WORD - skip, size - done);
        if (likely(length == WORD))
            memcpy(out + done, &word, WORD);
        else
            memcpy(out + done, (char *)&word + skip, length);
        done += length;
    }
}

size_t content_match(const void *buffer, size_t size, uint64_t seed, uint64_t offset,
                     uint32_t version)
{
    uint64_t key = hash_pair(seed, version);
    const char *in = buffer;
    for (size_t done = 0; done < size;) {
        uint64_t word = word_at(key, offset + done);
        size_t skip = (offset + done) % WORD;
        if (likely(!skip && size - done >= WORD && !memcmp(in + done, &word, WORD))) {
            done += WORD;
            continue;
        }
        for (; skip < WORD && done < size; skip++, done++)
            if (in[done] != ((const char *)&word)[skip])
                return done;
    }
    return size;
}

static int record_in_page(struct ledger *ledger, uint64_t number, uint32_t start, struct run run)
{
    struct page *old = map_find(&ledger->pages, number);
    const struct run *runs = old ? old->runs : &UNWRITTEN;
    size_t count = old ? old->count : 1;
    struct page *page = malloc(sizeof(*page) + (count + 2) * sizeof(run));
    if (!page)
        return -ENOMEM;

    page->count = 0;
    for (size_t i = 0; i < count && (i ? runs[i - 1].end : 0) < start; i++)
        page->runs[page->count++] = (struct run){min_u64(runs[i].end, start), runs[i].version};
    page->runs[page->count++] = run;
    for (size_t i = 0; i < count; i++)
        if (runs[i].end > run.end)
            page->runs[page->count++] = runs[i];

    int rc = map_put(&ledger->pages, number, page);
    free(rc ? page : old);
    return rc;
}

int ledger_record(struct ledger *ledger, uint64_t offset, size_t size, uint32_t version)
{
    for (uint64_t at = offset, end = offset + size; at < end;) {
        uint64_t base = align_down(at, BLOCK_BYTES);
        struct run run = {min_u64(end - base, BLOCK_BYTES), version};
        int rc = record_in_page(ledger, at / BLOCK_BYTES, at - base, run);
        if (rc)
            return rc;
        at = base + run.end;
    }
    return 0;
}

size_t ledger_match(const struct ledger *ledger, const void *buffer, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        uint64_t at = offset + done, within = at % BLOCK_BYTES;
        const struct page *page = map_find(&ledger->pages, at / BLOCK_BYTES);
        const struct run *run = page ? page->runs : &UNWRITTEN;
        while (page && run->end <= within)
            run++;
        size_t length = min_u64(run->end - within, size - done);
        size_t right =
            content_match((const char *)buffer + done, length, ledger->seed, at, run->version);
        done += right;
        if (right < length)
            return done;
    }
    return size;
}

void ledger_clear(struct ledger *ledger)
{
    map_clear(&ledger->pages, free);
}
