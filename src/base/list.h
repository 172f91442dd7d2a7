/* A circular list whose links are embedded in its members. A link in no list points to itself. */
#ifndef GRAINFS_BASE_LIST_H
#define GRAINFS_BASE_LIST_H

#include <stdbool.h>

struct list {
    struct list *prev, *next;
};

#define list_for_each(link, head) \
    for (struct list * (link) = (head)->next; (link) != (head); (link) = (link)->next)

static inline void list_init(struct list *link)
{
    link->prev = link->next = link;
}

static inline bool list_empty(const struct list *head)
{
    return head->next == head;
}

static inline void list_append(struct list *head, struct list *link)
{
    link->prev = head->prev;
    link->next = head;
    head->prev->next = link;
    head->prev = link;
}

static inline void list_remove(struct list *link)
{
    link->prev->next = link->next;
    link->next->prev = link->prev;
    list_init(link);
}

/* Removes and returns the first link of a list that is not empty. */
static inline struct list *list_pop(struct list *head)
{
    struct list *link = head->next;
    head->next = link->next;
    link->next->prev = head;
    list_init(link);
    return link;
}

#endif
