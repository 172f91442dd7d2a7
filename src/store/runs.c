/* A treap ordered by block, in which each node knows the longest run at or below it. */
#include "store/runs.h"

#include "base/hash.h"

#include <errno.h>
#include <stdlib.h>

enum {
    LEFT,
    RIGHT
};

struct run {
    struct region region;
    uint64_t longest;
    struct run *parent, *child[2];
    uint64_t priority; /* no child has a higher one */
};

static uint64_t longest(const struct run *run)
{
    return run ? run->longest : 0;
}

static void refresh(struct run *run)
{
    run->longest =
        max_u64(run->region.count, max_u64(longest(run->child[LEFT]), longest(run->child[RIGHT])));
}

static void refresh_upwards(struct run *run)
{
    for (; run; run = run->parent)
        refresh(run);
}

static struct run **link_to(struct runs *runs, const struct run *run)
{
    if (run == runs->root)
        return &runs->root;
    return &run->parent->child[run->parent->child[RIGHT] == run];
}

/* Rotates a node into its parent's place. */
static void lift(struct runs *runs, struct run *run)
{
    struct run *parent = run->parent;
    int side = parent->child[RIGHT] == run;
    *link_to(runs, parent) = run;
    run->parent = parent->parent;
    parent->child[side] = run->child[!side];
    if (parent->child[side])
        parent->child[side]->parent = parent;
    run->child[!side] = parent;
    parent->parent = run;
    refresh(parent);
    refresh(run);
}

static void attach(struct runs *runs, struct run *run, struct region region)
{
    *run = (struct run){.region = region, .priority = hash_mix(++runs->made)};
    struct run **link = &runs->root;
    while (*link) {
        run->parent = *link;
        run->parent->longest = max_u64(run->parent->longest, region.count);
        link = &run->parent->child[region.start > run->parent->region.start];
    }
    *link = run;
    refresh(run);
    while (run->parent && run->parent->priority < run->priority)
        lift(runs, run);
}

static void detach(struct runs *runs, struct run *run)
{
    while (run->child[LEFT] && run->child[RIGHT])
        lift(runs, run->child[run->child[RIGHT]->priority > run->child[LEFT]->priority]);
    struct run *child = run->child[run->child[RIGHT] != NULL];
    *link_to(runs, run) = child;
    if (child)
        child->parent = run->parent;
    refresh_upwards(run->parent);
}

static void resize(struct run *run, uint64_t start, uint64_t end)
{
    run->region = (struct region){start, end - start};
    refresh_upwards(run);
}

/* Returns the first run that ends after `block`, and sets the one before that. */
static struct run *locate(const struct runs *runs, uint64_t block, struct run **before)
{
    struct run *after = NULL;
    *before = NULL;
    for (struct run *run = runs->root; run;) {
        bool right = region_end(run->region) <= block;
        *(right ? before : &after) = run;
        run = run->child[right];
    }
    return after;
}

/* Takes `*spare`, or else new memory, if the blocks touch no run. */
static int add(struct runs *runs, struct region region, struct run **spare)
{
    struct run *before, *after = locate(runs, region.start, &before);
    uint64_t end = region_end(region);
    if (after && after->region.start < end)
        return -EEXIST;
    bool joins_before = before && region_end(before->region) == region.start;
    bool joins_after = after && after->region.start == end;
    if (joins_after)
        end = region_end(after->region);
    if (joins_before) {
        if (joins_after) {
            detach(runs, after);
            free(after);
        }
        resize(before, before->region.start, end);
    } else if (joins_after) {
        resize(after, region.start, end);
    } else {
        struct run *run = *spare ? *spare : malloc(sizeof(*run));
        if (!run)
            return -ENOMEM;
        *spare = NULL;
        attach(runs, run, region);
    }
    runs->blocks += region.count;
    return 0;
}

int runs_add(struct runs *runs, struct region region)
{
    struct run *spare = NULL;
    return add(runs, region, &spare);
}

int runs_remove(struct runs *runs, struct region region)
{
    struct run *before, *run = locate(runs, region.start, &before);
    uint64_t start = run->region.start, end = region_end(run->region);
    bool keeps_head = start < region.start, keeps_tail = region_end(region) < end;
    if (keeps_head && keeps_tail) {
        struct run *tail = malloc(sizeof(*tail));
        if (!tail)
            return -ENOMEM;
        attach(runs, tail, (struct region){region_end(region), end - region_end(region)});
    }
    if (keeps_head) {
        resize(run, start, region.start);
    } else if (keeps_tail) {
        resize(run, region_end(region), end);
    } else {
        detach(runs, run);
        free(run);
    }
    runs->blocks -= region.count;
    return 0;
}

int runs_exclude(struct runs *runs, struct region region)
{
    int status = 0;
    struct region run;
    while (status == 0 && runs_find(runs, region.start, 1, &run) &&
           run.start < region_end(region)) {
        uint64_t start = max_u64(run.start, region.start);
        uint64_t end = min_u64(region_end(run), region_end(region));
        status = runs_remove(runs, (struct region){start, end - start});
    }
    return status;
}

int runs_include(struct runs *runs, struct region region)
{
    int status = runs_exclude(runs, region);
    return status < 0 ? status : runs_add(runs, region);
}

/* The first run of at least `count` blocks in a subtree that has one. */
static const struct run *first_fit(const struct run *run, uint64_t count)
{
    for (;;) {
        if (run->child[LEFT] && run->child[LEFT]->longest >= count)
            run = run->child[LEFT];
        else if (run->region.count >= count || !run->child[RIGHT])
            return run;
        else
            run = run->child[RIGHT];
    }
}

bool runs_find(const struct runs *runs, uint64_t block, uint64_t count, struct region *found)
{
    /* Of the nodes past `block` on the way down, the last that fits, itself or to its right. */
    const struct run *best = NULL;
    for (const struct run *run = runs->root; run;) {
        bool right = region_end(run->region) <= block;
        if (!right && max_u64(run->region.count, longest(run->child[RIGHT])) >= count)
            best = run;
        run = run->child[right];
    }
    if (!best)
        return false;
    if (best->region.count < count && best->child[RIGHT])
        best = first_fit(best->child[RIGHT], count);
    *found = best->region;
    return true;
}

uint64_t runs_longest(const struct runs *runs)
{
    return longest(runs->root);
}

bool runs_move_first(struct runs *from, struct runs *to)
{
    struct run *before, *run = locate(from, 0, &before);
    if (!run)
        return false;
    detach(from, run);
    from->blocks -= run->region.count;
    add(to, run->region, &run);
    free(run);
    return true;
}

void runs_clear(struct runs *runs)
{
    for (struct run *run = runs->root; run;) {
        int side = run->child[RIGHT] != NULL;
        struct run *next = run->child[side];
        run->child[side] = NULL;
        if (!next) {
            next = run->parent;
            free(run);
        }
        run = next;
    }
    *runs = (struct runs){0};
}
