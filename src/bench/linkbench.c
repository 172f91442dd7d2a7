/* LinkBench's requester: draws operations and their arguments, and hands out their requests. */
#include "base/size.h"
#include "base/util.h"
#include "bench/link_store.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    MAX_REMEMBERED = 2048,
    MAX_TARGETS = 127,
};

/* A list that was cut off, and how many of its links have been returned. */
struct bookmark {
    uint64_t list;
    uint32_t skip;
};

struct requester {
    const struct link_graph *graph;
    struct link_store *store;
    unsigned remembered;
    struct bookmark bookmarks[MAX_REMEMBERED];
};

/* Draws from enough ids that a loaded link is hit with the given chance. */
static uint32_t draw_target(const struct requester *requester, uint64_t list, double chance,
                            struct random *random)
{
    double ids = ceil(link_graph_list_length(requester->graph, list) / chance);
    return (uint32_t)random_below(random, (uint64_t)fmax(ids, 1));
}

static int get_list(struct requester *requester, uint64_t list, struct random *random)
{
    struct bookmark place = {list, 0};
    if (requester->remembered && random_unit(random) < 0.003) {
        struct bookmark *chosen =
            &requester->bookmarks[random_below(random, requester->remembered)];
        place = *chosen;
        *chosen = requester->bookmarks[--requester->remembered];
    }
    int rc = link_store_get_list(requester->store, place.list, place.skip);
    if (rc <= 0)
        return rc;
    uint64_t slot = requester->remembered < MAX_REMEMBERED ? requester->remembered++
                                                           : random_below(random, MAX_REMEMBERED);
    requester->bookmarks[slot] = (struct bookmark){place.list, place.skip + LINK_MAX_LIST};
    return 0;
}

/* The batch is geometric, plus the one that LinkBench's code adds. */
static int get_links(struct requester *requester, uint64_t list, struct random *random)
{
    uint32_t targets[MAX_TARGETS];
    unsigned count = 0;
    do
        targets[count++] = draw_target(requester, list, 0.5, random);
    while (count < 2 || (count < MAX_TARGETS && random_unit(random) >= 0.382));
    return link_store_get_links(requester->store, list, targets, count);
}

static int operate(struct requester *requester, struct random *random)
{
    struct link_store *store = requester->store;
    enum link_op op = link_draw_op(random);
    uint64_t node = link_draw_node(requester->graph, op, random);
    uint64_t list = node * LINK_TYPES + random_below(random, LINK_TYPES);
    switch (op) {
    case OP_GET_LINK_LIST:
        return get_list(requester, list, random);
    case OP_COUNT_LINK:
        return link_store_count_links(store, list);
    case OP_GET_LINK:
        return get_links(requester, list, random);
    case OP_ADD_LINK:
    case OP_UPDATE_LINK: {
        uint32_t target = draw_target(requester, list, op == OP_ADD_LINK ? 0.05 : 0.9, random);
        return link_store_put_link(store, list, target, link_draw_link_size(random));
    }
    case OP_DELETE_LINK:
        return link_store_delete_link(store, list, draw_target(requester, list, 0.9, random));
    case OP_GET_NODE:
        return link_store_get_node(store, node);
    case OP_UPDATE_NODE:
        return link_store_update_node(store, node, link_draw_node_size(random));
    case OP_DELETE_NODE:
        return link_store_delete_node(store, node);
    default:
        return link_store_add_node(store, link_draw_node_size(random));
    }
}

static struct requester *requester_new(const struct link_graph *graph)
{
    struct requester *requester = calloc(1, sizeof(*requester));
    if (!requester)
        return NULL;
    requester->graph = graph;
    requester->store = link_store_new(graph);
    if (requester->store)
        return requester;
    free(requester);
    return NULL;
}

static void requester_free(void *state)
{
    link_store_free(((struct requester *)state)->store);
    free(state);
}

static int linkbench_next(const void *model, struct stream *stream, struct request *request)
{
    if (!stream->state)
        stream->state = requester_new(model);
    struct requester *requester = stream->state;
    int rc = requester ? 0 : -ENOMEM;
    while (!rc && !link_store_take(requester->store, request))
        rc = operate(requester, &stream->random);
    return rc;
}

static void linkbench_free(void *model)
{
    link_graph_free(model);
}

int workload_linkbench(const struct bench_options *options, uint64_t cache_size,
                       struct workload *workload, struct error *error)
{
    (void)cache_size;
    uint64_t nodes = bench_scaled(options, LINK_GRAPH_NODES), lists = nodes * LINK_TYPES;
    struct link_graph *graph = link_graph_new(nodes, options->seed);
    if (!graph)
        return error_set(error, -ENOMEM, "out of memory for the graph's index; lower --scale");
    *workload = (struct workload){
        .name = "linkbench",
        .files = {[FILE_NODES] = {.name = "nodes", .size = graph->node_starts[nodes]},
                  [FILE_LINKS] = {.name = "links", .size = graph->list_starts[lists]},
                  [FILE_COUNTS] = {.name = "counts", .size = lists * COUNT_BYTES}},
        .file_count = 3,
        .cache_size = bench_scaled(options, 128 * MIB),
        .reads = 500000,
        .smallest = WORKLOAD_ROW,
        .largest = LINK_MAX_REQUEST,
        .batch = WORKLOAD_BATCH,
        .writes = true,
        .model = graph,
        .next = linkbench_next,
        .free_state = requester_free,
        .free_model = linkbench_free,
    };
    /* At worst every list moves once, with half as much room again. */
    workload->growth = workload->files[FILE_LINKS].size / 2 * 3;
    uint64_t size = workload->files[0].size + workload->files[1].size + workload->files[2].size;
    snprintf(workload->title, sizeof(workload->title),
             "the reads and writes of a graph of %" PRIu64 " nodes in three files of %s in all",
             nodes, size_format(size).text);
    return 0;
}
