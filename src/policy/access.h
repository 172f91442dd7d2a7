/* What a cache tells a policy, and what it gets back. */
#ifndef GRAINFS_POLICY_ACCESS_H
#define GRAINFS_POLICY_ACCESS_H

#include <stdbool.h>
#include <stdint.h>

struct policy_access {
    bool fine;  /* the fine cache, or the page cache */
    bool write; /* of a page */
    uint32_t size;
    uint32_t unused; /* bytes of a cached range that the read does not want */
    uint64_t id;     /* a well-mixed hash that identifies the item */
    uint64_t page;   /* where it lies, in pages, on one line for all files */
};

/* What a ranking policy keeps in each cached item. */
struct policy_state {
    union {
        float score;
        struct {
            uint16_t count, cls;
        };
    };
    uint32_t used;
};

struct policy_verdict {
    bool admit;  /* worth evicting for; the cache fills free room whatever this says */
    bool proven; /* it needs no probation */
    struct policy_state state;
};

#endif
