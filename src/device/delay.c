/* A transfer goes to the lower device at once. If it returns early, a timer thread holds it. */
#include "device/delay.h"

#include "base/blocking.h"
#include "base/clock.h"
#include "base/util.h"
#include "device/queue.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>

struct delay {
    struct device device;
    struct device *lower;
    uint64_t ns;

    pthread_t timer;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct list held; /* soonest first */
    bool closing;
};

struct delayed {
    struct io io; /* on the lower device */
    struct io *parent;
    struct list link;
    uint64_t due;
    int result;
};

static struct delay *delay_of(struct device *device)
{
    return container_of(device, struct delay, device);
}

static struct delayed *delayed_at(struct list *link)
{
    return container_of(link, struct delayed, link);
}

static void release(struct delayed *delayed)
{
    io_finish(delayed->parent, delayed->result);
    free(delayed);
}

static void *run_timer(void *context)
{
    struct delay *delay = context;
    pthread_setname_np(pthread_self(), "grainfs-delay");
    /* The usual slack of 50 µs is as long as the delays that stand for a network. */
    prctl(PR_SET_TIMERSLACK, 1);
    pthread_mutex_lock(&delay->lock);
    while (!delay->closing) {
        if (list_empty(&delay->held)) {
            pthread_cond_wait(&delay->changed, &delay->lock);
        } else if (clock_ns() < delayed_at(delay->held.next)->due) {
            blocking_wait_until(&delay->changed, &delay->lock, delayed_at(delay->held.next)->due);
        } else {
            struct delayed *ripe = delayed_at(list_pop(&delay->held));
            pthread_mutex_unlock(&delay->lock);
            release(ripe);
            pthread_mutex_lock(&delay->lock);
        }
    }
    pthread_mutex_unlock(&delay->lock);
    return NULL;
}

static void lower_done(struct io *io, int result)
{
    struct delayed *delayed = container_of(io, struct delayed, io);
    struct delay *delay = delay_of(delayed->parent->device);
    delayed->result = result;
    if (clock_ns() >= delayed->due) {
        release(delayed);
        return;
    }
    pthread_mutex_lock(&delay->lock);
    /* They return almost in order, so the place is near the end. */
    struct list *next = &delay->held;
    while (next->prev != &delay->held && delayed_at(next->prev)->due > delayed->due)
        next = next->prev;
    list_append(next, &delayed->link);
    if (delay->held.next == &delayed->link)
        pthread_cond_signal(&delay->changed);
    pthread_mutex_unlock(&delay->lock);
}

static void delay_start(struct device *device, struct io *io)
{
    struct delayed *delayed = malloc(sizeof(*delayed));
    if (!delayed) {
        io_finish(io, -ENOMEM);
        return;
    }
    *delayed = (struct delayed){.io = {.device = delay_of(device)->lower,
                                       .buffer = io->buffer,
                                       .offset = io->offset,
                                       .length = io->length,
                                       .write = io->write,
                                       .done = lower_done},
                                .parent = io,
                                .due = clock_ns() + delay_of(device)->ns};
    io_queue_add(io->queue, &delayed->io);
}

static void sleep_until(uint64_t due)
{
    for (uint64_t now; (now = clock_ns()) < due;)
        clock_sleep(due - now);
}

static int delay_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    uint64_t due = clock_ns() + delay_of(device)->ns;
    int result = device_read(delay_of(device)->lower, buffer, length, offset);
    sleep_until(due);
    return result;
}

static int delay_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    uint64_t due = clock_ns() + delay_of(device)->ns;
    int result = device_write(delay_of(device)->lower, buffer, length, offset);
    sleep_until(due);
    return result;
}

static int delay_flush(struct device *device)
{
    return device_flush(delay_of(device)->lower);
}

static void delay_announce_closing(struct device *device)
{
    device_announce_closing(delay_of(device)->lower);
}

static void delay_close(struct device *device)
{
    struct delay *delay = delay_of(device);
    pthread_mutex_lock(&delay->lock);
    delay->closing = true;
    pthread_cond_signal(&delay->changed);
    pthread_mutex_unlock(&delay->lock);
    pthread_join(delay->timer, NULL);
    device_close(delay->lower);
    free(delay);
}

static const struct device_ops delay_ops = {
    .read = delay_read,
    .write = delay_write,
    .flush = delay_flush,
    .close = delay_close,
    .announce_closing = delay_announce_closing,
    .start = delay_start,
};

int delay_create(struct device *lower, uint64_t delay_ns, struct device **device)
{
    struct delay *delay = malloc(sizeof(*delay));
    if (!delay)
        return -ENOMEM;
    *delay = (struct delay){.device = {.ops = &delay_ops,
                                       .name = lower->name,
                                       .size = lower->size,
                                       .sector = lower->sector,
                                       .fd = -1,
                                       .direct = lower->direct,
                                       .read_only = lower->read_only},
                            .lower = lower,
                            .ns = delay_ns,
                            .lock = PTHREAD_MUTEX_INITIALIZER,
                            .changed = PTHREAD_COND_INITIALIZER};
    list_init(&delay->held);
    int result = -pthread_create(&delay->timer, NULL, run_timer, delay);
    if (result != 0) {
        free(delay);
        return result;
    }
    *device = &delay->device;
    return 0;
}
