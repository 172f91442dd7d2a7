/*
 * 1. The eventfd is readable exactly while the list has members. Both change under the lock.
 * 2. So a poster's last touch is its unlock, and the owner cannot close the inbox under it.
 */
#include "device/inbox.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct inbox {
    pthread_mutex_t lock;
    struct list posted;
    atomic_bool occupied; /* lets the owner poll without the lock */
    int event;
    int either; /* an epoll set of `event` and the ring, or -1 without a ring */
};

static bool watch(int epoll, int fd)
{
    struct epoll_event event = {.events = EPOLLIN};
    return epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event) == 0;
}

struct inbox *inbox_open(int ring_fd)
{
    struct inbox *inbox = malloc(sizeof(*inbox));
    if (!inbox)
        return NULL;
    *inbox = (struct inbox){.lock = PTHREAD_MUTEX_INITIALIZER,
                            .event = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
                            .either = ring_fd < 0 ? -1 : epoll_create1(EPOLL_CLOEXEC)};
    list_init(&inbox->posted);
    if (inbox->event >= 0 &&
        (ring_fd < 0 || (watch(inbox->either, inbox->event) && watch(inbox->either, ring_fd))))
        return inbox;
    inbox_close(inbox);
    return NULL;
}

void inbox_close(struct inbox *inbox)
{
    if (!inbox)
        return;
    if (inbox->either >= 0)
        close(inbox->either);
    if (inbox->event >= 0)
        close(inbox->event);
    pthread_mutex_destroy(&inbox->lock);
    free(inbox);
}

void inbox_post(struct inbox *inbox, struct list *link)
{
    pthread_mutex_lock(&inbox->lock);
    list_append(&inbox->posted, link);
    if (!atomic_exchange(&inbox->occupied, true))
        eventfd_write(inbox->event, 1);
    pthread_mutex_unlock(&inbox->lock);
}

unsigned inbox_take(struct inbox *inbox, struct list *list)
{
    if (!atomic_load(&inbox->occupied))
        return 0;
    unsigned count = 0;
    eventfd_t ignored;
    pthread_mutex_lock(&inbox->lock);
    for (; !list_empty(&inbox->posted); count++)
        list_append(list, list_pop(&inbox->posted));
    eventfd_read(inbox->event, &ignored);
    inbox->occupied = false;
    pthread_mutex_unlock(&inbox->lock);
    return count;
}

int inbox_fd(const struct inbox *inbox)
{
    return inbox->either >= 0 ? inbox->either : inbox->event;
}
