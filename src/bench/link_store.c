#include "bench/link_store.h"

#include "base/util.h"
#include "bench/map.h"

#include <errno.h>
#include <stdlib.h>

#define HIDDEN UINT32_MAX

enum {
    MAX_TRANSFERS = 5, /* of one operation: hide, read and write to move, append, count */
};

struct node {
    uint64_t offset;
    uint32_t size, room; /* the size is 0 once it is deleted */
};

struct link {
    uint32_t target; /* or HIDDEN */
    uint32_t start;  /* in the list; its room ends where the next one starts */
};

struct link_list {
    uint64_t offset;
    uint32_t size, room;
    uint32_t count, capacity;
    struct link *links;
};

struct link_store {
    const struct link_graph *graph;
    struct map nodes, lists;
    uint64_t node_end, link_end, next_node;
    unsigned taken, queued;
    struct request transfers[MAX_TRANSFERS];
};

struct link_store *link_store_new(const struct link_graph *graph)
{
    struct link_store *store = calloc(1, sizeof(*store));
    if (store) {
        store->graph = graph;
        store->node_end = graph->node_starts[graph->nodes];
        store->link_end = graph->list_starts[graph->nodes * LINK_TYPES];
        store->next_node = graph->nodes;
    }
    return store;
}

static void free_list(void *list)
{
    free(((struct link_list *)list)->links);
    free(list);
}

void link_store_free(struct link_store *store)
{
    map_clear(&store->nodes, free);
    map_clear(&store->lists, free_list);
    free(store);
}

static void queue(struct link_store *store, enum link_file file, bool write, uint64_t node,
                  uint64_t offset, uint32_t size)
{
    if (size)
        store->transfers[store->queued++] =
            (struct request){offset, size, (uint16_t)hash_mix(node), file, write};
}

bool link_store_take(struct link_store *store, struct request *request)
{
    if (store->taken == store->queued) {
        store->taken = store->queued = 0;
        return false;
    }
    struct request *transfer = &store->transfers[store->taken];
    *request = *transfer;
    request->size = min_u64(transfer->size, LINK_MAX_REQUEST);
    transfer->offset += request->size;
    transfer->size -= request->size;
    store->taken += !transfer->size;
    return true;
}

static struct node find_node(const struct link_store *store, uint64_t id)
{
    const struct node *changed = map_find(&store->nodes, id);
    const uint32_t *starts = store->graph->node_starts + id;
    return changed ? *changed
                   : (struct node){starts[0], starts[1] - starts[0], starts[1] - starts[0]};
}

static int save_node(struct link_store *store, uint64_t id, struct node node)
{
    struct node *saved = map_find(&store->nodes, id);
    if (!saved) {
        saved = malloc(sizeof(*saved));
        if (!saved || map_put(&store->nodes, id, saved)) {
            free(saved);
            return -ENOMEM;
        }
    }
    *saved = node;
    return 0;
}

int link_store_get_node(struct link_store *store, uint64_t id)
{
    struct node node = find_node(store, id);
    queue(store, FILE_NODES, false, id, node.offset, node.size);
    return 0;
}

/* LinkBench chooses only among the first ids, so a new node needs no place in the index. */
int link_store_add_node(struct link_store *store, uint32_t size)
{
    queue(store, FILE_NODES, true, store->next_node++, store->node_end, size);
    store->node_end += size;
    return 0;
}

int link_store_update_node(struct link_store *store, uint64_t id, uint32_t size)
{
    struct node node = find_node(store, id);
    if (!node.size)
        return 0;
    if (size > node.room) {
        node = (struct node){.offset = store->node_end, .room = size};
        store->node_end += size;
    }
    node.size = size;
    queue(store, FILE_NODES, true, id, node.offset, size);
    return save_node(store, id, node);
}

int link_store_delete_node(struct link_store *store, uint64_t id)
{
    struct node node = find_node(store, id);
    if (!node.size)
        return 0;
    queue(store, FILE_NODES, true, id, node.offset, NODE_FIXED_BYTES);
    return save_node(store, id, (struct node){0});
}

/* Gives a list an index of its own, if it has none yet. NULL for lack of memory. */
static struct link_list *open_list(struct link_store *store, uint64_t id)
{
    struct link_list *list = map_find(&store->lists, id);
    if (list)
        return list;
    list = calloc(1, sizeof(*list));
    if (!list)
        return NULL;
    list->offset = store->graph->list_starts[id];
    list->count = link_graph_list_length(store->graph, id);
    list->capacity = list->count + 1;
    list->links = calloc(list->capacity, sizeof(*list->links));
    if (!list->links || map_put(&store->lists, id, list)) {
        free_list(list);
        return NULL;
    }
    for (uint32_t i = 0; i < list->count; i++) {
        list->links[i] = (struct link){i, list->size};
        list->size += link_graph_link_size(store->graph, id, i);
    }
    list->room = list->size;
    return list;
}

static uint32_t end_of(const struct link_list *list, uint32_t index)
{
    return index + 1 < list->count ? list->links[index + 1].start : list->size;
}

/* The link's index, or the list's count. */
static uint32_t find_link(const struct link_list *list, uint32_t target)
{
    uint32_t index = 0;
    while (index < list->count && list->links[index].target != target)
        index++;
    return index;
}

static void queue_links(struct link_store *store, uint64_t id, bool write, uint64_t offset,
                        uint32_t size)
{
    queue(store, FILE_LINKS, write, id / LINK_TYPES, offset, size);
}

static void queue_count(struct link_store *store, uint64_t id, bool write)
{
    queue(store, FILE_COUNTS, write, id / LINK_TYPES, id * COUNT_BYTES, COUNT_BYTES);
}

int link_store_count_links(struct link_store *store, uint64_t list)
{
    queue_count(store, list, false);
    return 0;
}

/* Reads from the start of link `first` to the end of link `last`; nothing if there is no first. */
static void read_span(struct link_store *store, uint64_t id, const struct link_list *list,
                      uint32_t first, uint32_t last)
{
    if (first < list->count)
        queue_links(store, id, false, list->offset + list->links[first].start,
                    end_of(list, last) - list->links[first].start);
}

int link_store_get_links(struct link_store *store, uint64_t id, const uint32_t *targets,
                         unsigned count)
{
    const struct link_list *list = open_list(store, id);
    if (!list)
        return -ENOMEM;
    uint32_t first = list->count, last = 0;
    for (unsigned i = 0; i < count; i++) {
        uint32_t index = find_link(list, targets[i]);
        first = min_u64(first, index);
        if (index < list->count)
            last = max_u64(last, index);
    }
    read_span(store, id, list, first, last);
    return 0;
}

int link_store_get_list(struct link_store *store, uint64_t id, uint32_t skip)
{
    const uint32_t *starts = store->graph->list_starts + id;
    if (!map_find(&store->lists, id) && starts[1] - starts[0] <= LINK_MAX_LIST * LINK_FIXED_BYTES) {
        queue_links(store, id, false, starts[0], skip ? 0 : starts[1] - starts[0]);
        return 0;
    }
    const struct link_list *list = open_list(store, id);
    if (!list)
        return -ENOMEM;
    uint32_t first = list->count, last = 0, seen = 0;
    for (uint32_t i = list->count; i-- && seen <= skip + LINK_MAX_LIST;) {
        if (list->links[i].target == HIDDEN || ++seen <= skip || seen > skip + LINK_MAX_LIST)
            continue;
        first = i;
        last = max_u64(last, i);
    }
    read_span(store, id, list, first, last);
    return seen > skip + LINK_MAX_LIST;
}

static void hide_link(struct link_store *store, uint64_t id, struct link_list *list, uint32_t index)
{
    list->links[index].target = HIDDEN;
    queue_links(store, id, true, list->offset + list->links[index].start, LINK_FIXED_BYTES);
}

/* Moves the links that are not hidden to the end of the file, with half as much room again. */
static void move_list(struct link_store *store, uint64_t id, struct link_list *list, uint32_t extra)
{
    uint32_t count = 0, size = 0;
    for (uint32_t i = 0; i < list->count; i++) {
        uint32_t length = end_of(list, i) - list->links[i].start;
        if (list->links[i].target != HIDDEN) {
            list->links[count++] = (struct link){list->links[i].target, size};
            size += length;
        }
    }
    queue_links(store, id, false, list->offset, size ? list->size : 0);
    queue_links(store, id, true, store->link_end, size);
    list->offset = store->link_end;
    list->count = count;
    list->size = size;
    list->room = (size + extra) / 2 * 3 + 1;
    store->link_end += list->room;
}

static int append_link(struct link_store *store, uint64_t id, struct link_list *list,
                       uint32_t target, uint32_t size)
{
    if (list->size + size > list->room)
        move_list(store, id, list, size);
    if (list->count == list->capacity) {
        uint32_t capacity = 2 * list->capacity + 1;
        struct link *larger = reallocarray(list->links, capacity, sizeof(*larger));
        if (!larger)
            return -ENOMEM;
        list->links = larger;
        list->capacity = capacity;
    }
    list->links[list->count++] = (struct link){target, list->size};
    queue_links(store, id, true, list->offset + list->size, size);
    list->size += size;
    return 0;
}

int link_store_put_link(struct link_store *store, uint64_t id, uint32_t target, uint32_t size)
{
    struct link_list *list = open_list(store, id);
    if (!list)
        return -ENOMEM;
    uint32_t index = find_link(list, target);
    bool exists = index < list->count;
    if (exists && size <= end_of(list, index) - list->links[index].start) {
        queue_links(store, id, true, list->offset + list->links[index].start, size);
        return 0;
    }
    if (exists)
        hide_link(store, id, list, index);
    int rc = append_link(store, id, list, target, size);
    if (!exists)
        queue_count(store, id, true);
    return rc;
}

int link_store_delete_link(struct link_store *store, uint64_t id, uint32_t target)
{
    struct link_list *list = open_list(store, id);
    if (!list)
        return -ENOMEM;
    uint32_t index = find_link(list, target);
    if (index < list->count) {
        hide_link(store, id, list, index);
        queue_count(store, id, true);
    }
    return 0;
}
