/* A page may lie in any way of one set, and displaces the one that was used longest ago. */
#include "store/copies.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define WAYS 16

struct copy_mark {
    uint32_t number, origin;
    uint64_t used;
};

int copies_init(struct copies *copies, uint64_t pages, uint64_t frames)
{
    *copies = (struct copies){.sets = div_up(min_u64(pages, COPIES_MAX), WAYS), .frames = frames};
    copies->marks = calloc(copies->sets * WAYS, sizeof(*copies->marks));
    copies->bytes = malloc(copies->sets * WAYS * BLOCK_BYTES);
    copies->frame_pages = calloc(frames + 1, sizeof(*copies->frame_pages));
    return copies->marks && copies->bytes && copies->frame_pages ? 0 : -ENOMEM;
}

void copies_destroy(struct copies *copies)
{
    free(copies->marks);
    free(copies->bytes);
    free(copies->frame_pages);
}

/* The page's mark, or else the one for it to take. */
static struct copy_mark *choose(const struct copies *copies, uint32_t number)
{
    struct copy_mark *set = &copies->marks[number % copies->sets * WAYS], *oldest = set;
    for (struct copy_mark *mark = set; mark < set + WAYS; mark++) {
        if (mark->number == number)
            return mark;
        if (mark->used < oldest->used)
            oldest = mark;
    }
    return oldest;
}

static uint8_t *bytes_of(const struct copies *copies, const struct copy_mark *mark)
{
    return copies->bytes + (size_t)(mark - copies->marks) * BLOCK_BYTES;
}

bool copies_get(struct copies *copies, uint32_t number, uint32_t origin, void *page)
{
    struct copy_mark *mark = choose(copies, number);
    if (number == 0 || mark->number != number || mark->origin != origin)
        return false;
    mark->used = ++copies->clock;
    memcpy(page, bytes_of(copies, mark), BLOCK_BYTES);
    return true;
}

void copies_put(struct copies *copies, uint32_t number, uint32_t origin, const void *page)
{
    if (number == 0 || origin > copies->frames)
        return;
    struct copy_mark *mark = choose(copies, number);
    *mark = (struct copy_mark){number, origin, ++copies->clock};
    memcpy(bytes_of(copies, mark), page, BLOCK_BYTES);
    if (origin != COPIES_DATABASE)
        copies->frame_pages[origin] = number;
}

uint32_t copies_page_of(const struct copies *copies, uint32_t frame)
{
    return frame <= copies->frames ? copies->frame_pages[frame] : 0;
}

/* A stale mark is out of reach: only a put for its page and frame leads there, and replaces it. */
void copies_forget_log(struct copies *copies)
{
    memset(copies->frame_pages, 0, (copies->frames + 1) * sizeof(*copies->frame_pages));
}
