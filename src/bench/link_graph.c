#include "bench/link_graph.h"

#include "base/util.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

static const double OP_PERCENT[] = {
    [OP_GET_LINK_LIST] = 50.7119145, [OP_COUNT_LINK] = 4.8863567,  [OP_GET_LINK] = 0.5261142,
    [OP_ADD_LINK] = 8.9886601,       [OP_UPDATE_LINK] = 8.0122125, [OP_DELETE_LINK] = 2.9907664,
    [OP_GET_NODE] = 12.9326683,      [OP_UPDATE_NODE] = 7.366437,  [OP_DELETE_NODE] = 1.0115914,
    [OP_ADD_NODE] = 2.5732789,
};

/* Quantiles of the links of a node. Between two of them the tail is taken to be a power law. */
static const struct {
    double share_above, links;
} LINK_COUNTS[] = {
    {0.5467, 0},   {0.2254, 1},   {0.1304, 2},    {0.0801, 3},    {0.0555, 4},  {0.0097, 15},
    {3e-3, 47},    {1e-3, 264},   {5e-4, 979},    {2e-4, 3227},   {1e-4, 6051}, {3e-5, 13520},
    {1e-5, 24000}, {1e-6, 64914}, {1e-7, 196788}, {1e-8, 961963},
};

uint32_t link_count_at(double share_above)
{
    size_t upper = 0;
    while (upper < ARRAY_COUNT(LINK_COUNTS) - 1 && share_above < LINK_COUNTS[upper].share_above)
        upper++;
    double high = LINK_COUNTS[upper].links;
    if (high <= 4 || share_above <= LINK_COUNTS[upper].share_above)
        return (uint32_t)high;
    double low = LINK_COUNTS[upper - 1].links, from = LINK_COUNTS[upper - 1].share_above;
    double along = log(share_above / from) / log(LINK_COUNTS[upper].share_above / from);
    return (uint32_t)ceil(low * pow(high / low, along));
}

static uint64_t rotate(const struct link_graph *graph, const struct shuffle *shuffle,
                       uint64_t value, int direction)
{
    uint64_t residue = value % LINK_CLASSES;
    uint64_t members = div_up(graph->nodes - residue, LINK_CLASSES);
    uint64_t shift = shuffle->shifts[residue] % members;
    uint64_t place = value / LINK_CLASSES + (direction > 0 ? shift : members - shift);
    return place % members * LINK_CLASSES + residue;
}

static uint32_t node_links(const struct link_graph *graph, uint64_t node)
{
    return link_count_at((double)rotate(graph, &graph->by_count, node, -1) / (double)graph->nodes);
}

static uint32_t share_of_type(uint32_t links, unsigned type)
{
    return links / 2 + (links >= (type ? 3U : 1U));
}

uint32_t link_graph_list_length(const struct link_graph *graph, uint64_t list)
{
    return share_of_type(node_links(graph, list / LINK_TYPES), list % LINK_TYPES);
}

uint32_t link_graph_link_size(const struct link_graph *graph, uint64_t list, uint32_t index)
{
    return graph->link_sizes[hash_pair(graph->key + list, index) % LINK_SIZE_DRAWS];
}

uint32_t link_draw_node_size(struct random *random)
{
    return NODE_FIXED_BYTES + lognormal_draw(random, 128, MIB - 1);
}

uint32_t link_draw_link_size(struct random *random)
{
    return LINK_FIXED_BYTES + lognormal_draw(random, 8, 254);
}

enum link_op link_draw_op(struct random *random)
{
    double left = 100 * random_unit(random);
    enum link_op op = 0;
    for (; op < OP_ADD_NODE && left >= OP_PERCENT[op]; op++)
        left -= OP_PERCENT[op];
    return op;
}

uint64_t link_draw_node(const struct link_graph *graph, enum link_op op, struct random *random)
{
    const struct zipf *ranks = op == OP_GET_NODE ? &graph->node_reads : &graph->node_updates;
    const struct shuffle *shuffle = &graph->by_node;
    if (op >= OP_DELETE_NODE)
        return random_below(random, graph->nodes);
    if (op < OP_GET_NODE) {
        /* As LinkBench is coded, the independent share of writes uses the settings for reads. */
        bool by_count = random_unit(random) < 0.005;
        ranks = by_count && op >= OP_ADD_LINK ? &graph->link_writes : &graph->link_reads;
        shuffle = by_count ? &graph->by_count : &graph->independent;
    }
    return rotate(graph, shuffle, zipf_draw(ranks, random), 1);
}

static void lay_out(struct link_graph *graph, struct random *random)
{
    uint32_t list_end = 0;
    for (uint64_t node = 0; node < graph->nodes; node++) {
        graph->node_starts[node + 1] = graph->node_starts[node] + link_draw_node_size(random);
        uint32_t links = node_links(graph, node);
        for (unsigned type = 0; type < LINK_TYPES; type++) {
            uint64_t list = node * LINK_TYPES + type;
            for (uint32_t i = 0; i < share_of_type(links, type); i++)
                list_end += link_graph_link_size(graph, list, i);
            graph->list_starts[list + 1] = list_end;
        }
    }
}

struct link_graph *link_graph_new(uint64_t nodes, uint64_t seed)
{
    struct link_graph *graph = calloc(1, sizeof(*graph));
    if (!graph)
        return NULL;
    graph->node_starts = calloc(nodes + 1, sizeof(uint32_t));
    graph->list_starts = calloc(nodes * LINK_TYPES + 1, sizeof(uint32_t));
    if (!graph->node_starts || !graph->list_starts) {
        link_graph_free(graph);
        return NULL;
    }

    struct random random = {seed};
    graph->nodes = nodes;
    graph->key = random_next(&random);
    for (unsigned i = 0; i < LINK_CLASSES; i++) {
        graph->by_node.shifts[i] = (uint32_t)random_next(&random);
        graph->by_count.shifts[i] = (uint32_t)random_next(&random);
        graph->independent.shifts[i] = (uint32_t)random_next(&random);
    }
    for (unsigned i = 0; i < LINK_SIZE_DRAWS; i++)
        graph->link_sizes[i] = (uint16_t)link_draw_link_size(&random);
    zipf_init(&graph->link_reads, nodes, 0.8);
    zipf_init(&graph->link_writes, nodes, 0.741);
    zipf_init(&graph->node_reads, nodes, 0.625);
    zipf_init(&graph->node_updates, nodes, 0.606);
    lay_out(graph, &random);
    return graph;
}

void link_graph_free(struct link_graph *graph)
{
    free(graph->node_starts);
    free(graph->list_starts);
    free(graph);
}
