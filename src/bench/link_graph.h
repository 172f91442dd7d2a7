/*
 * LinkBench's graph as it is first loaded, and its choice of operations and nodes. The figures are
 * those of its default configuration; see Armstrong et al., "LinkBench: a Database Benchmark Based
 * on the Facebook Social Graph".
 */
#ifndef GRAINFS_BENCH_LINK_GRAPH_H
#define GRAINFS_BENCH_LINK_GRAPH_H

#include "bench/distribution.h"

#include <stddef.h>

enum {
    LINK_GRAPH_NODES = 10000000,
    LINK_TYPES = 2,
    LINK_CLASSES = 1024,
    LINK_SIZE_DRAWS = 1 << 16,

    /* The fixed fields of the SQL schema. */
    NODE_FIXED_BYTES = 24,
    LINK_FIXED_BYTES = 37,
    COUNT_BYTES = 36,
};

enum link_op {
    OP_GET_LINK_LIST,
    OP_COUNT_LINK,
    OP_GET_LINK,
    OP_ADD_LINK,
    OP_UPDATE_LINK,
    OP_DELETE_LINK,
    OP_GET_NODE,
    OP_UPDATE_NODE,
    OP_DELETE_NODE,
    OP_ADD_NODE,
};

/* A permutation that rotates each residue class of the ids by its own amount. */
struct shuffle {
    uint32_t shifts[LINK_CLASSES];
};

/* A list is numbered node * LINK_TYPES + type. The files stay below 4 GiB as loaded. */
struct link_graph {
    uint64_t nodes, key;
    struct shuffle by_node, by_count, independent;
    struct zipf link_reads, link_writes, node_reads, node_updates;
    uint32_t *node_starts, *list_starts; /* offsets in their files, and one for the end */
    uint16_t link_sizes[LINK_SIZE_DRAWS];
};

/* At most LINK_GRAPH_NODES nodes. NULL for lack of memory. */
struct link_graph *link_graph_new(uint64_t nodes, uint64_t seed);
void link_graph_free(struct link_graph *graph);

/* How many links a node has if this share of all nodes have more. */
uint32_t link_count_at(double share_above);

/* Of a list as loaded: its length, and the size of the record at `index`. */
uint32_t link_graph_list_length(const struct link_graph *graph, uint64_t list);
uint32_t link_graph_link_size(const struct link_graph *graph, uint64_t list, uint32_t index);

enum link_op link_draw_op(struct random *random);
uint64_t link_draw_node(const struct link_graph *graph, enum link_op op, struct random *random);

/* Sizes of whole records. */
uint32_t link_draw_node_size(struct random *random);
uint32_t link_draw_link_size(struct random *random);

#endif
