/*
 * LinkBench's operations over three plain files, as the reads and writes that they take. Only the
 * index is here, in memory: the loaded graph's, and on top of it what has changed since.
 *
 * 1. A node, and a list of links, is contiguous. A list runs from oldest to newest.
 * 2. A record is rewritten in place while it fits. Otherwise it goes to the end: a node's to the
 * end of the file, a link's to the end of its list. A full list moves to the end of the file.
 * 3. Space is never given to another node, so requests for different nodes never overlap.
 */
#ifndef GRAINFS_BENCH_LINK_STORE_H
#define GRAINFS_BENCH_LINK_STORE_H

#include "bench/link_graph.h"
#include "bench/workload.h"

enum link_file {
    FILE_NODES,
    FILE_LINKS,
    FILE_COUNTS,
};

enum {
    LINK_MAX_REQUEST = 1 << 20, /* a longer transfer is split */
    LINK_MAX_LIST = 10000,      /* links that one operation returns */
};

struct link_store;

/* NULL for lack of memory. */
struct link_store *link_store_new(const struct link_graph *graph);
void link_store_free(struct link_store *store);

/* Takes the next request that the operations so far have left to do. */
bool link_store_take(struct link_store *store, struct request *request);

/*
 * The operations may be called only when there is nothing left to take. They return 0 or -ENOMEM.
 * A link's target is counted from its own node, so that a list is loaded with 0, 1, 2...
 */
int link_store_get_node(struct link_store *store, uint64_t node);
int link_store_add_node(struct link_store *store, uint32_t size);
int link_store_update_node(struct link_store *store, uint64_t node, uint32_t size);
int link_store_delete_node(struct link_store *store, uint64_t node);

int link_store_count_links(struct link_store *store, uint64_t list);
int link_store_get_links(struct link_store *store, uint64_t list, const uint32_t *targets,
                         unsigned count);
int link_store_put_link(struct link_store *store, uint64_t list, uint32_t target, uint32_t size);
int link_store_delete_link(struct link_store *store, uint64_t list, uint32_t target);

/* Reads the newest links after `skip`. Returns 1 if there are older ones still, 0 or -ENOMEM. */
int link_store_get_list(struct link_store *store, uint64_t list, uint32_t skip);

#endif
