/*
 * Asks the kernel to write out and drop cached pages. That waits for requests which the workers
 * must answer, so it has a thread of its own.
 */
#include "daemon/internal.h"

#include <errno.h>
#include <stdlib.h>

struct notifier {
    struct fuse_session *fuse;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    struct list notices;
    bool running;
};

static void *run(void *context)
{
    struct notifier *notifier = context;
    pthread_setname_np(pthread_self(), "grainfs-notify");
    pthread_mutex_lock(&notifier->lock);
    while (notifier->running || !list_empty(&notifier->notices)) {
        if (list_empty(&notifier->notices)) {
            pthread_cond_wait(&notifier->wake, &notifier->lock);
            continue;
        }
        struct notice *notice = container_of(list_pop(&notifier->notices), struct notice, link);
        pthread_mutex_unlock(&notifier->lock);
        fuse_lowlevel_notify_inval_inode(notifier->fuse, notice->ino, notice->offset,
                                         notice->length);
        notice->then(notice);
        pthread_mutex_lock(&notifier->lock);
    }
    pthread_mutex_unlock(&notifier->lock);
    return NULL;
}

int notifier_start(struct daemon *daemon)
{
    struct notifier *notifier = malloc(sizeof(*notifier));
    if (!notifier)
        return -ENOMEM;
    *notifier = (struct notifier){.fuse = daemon->fuse,
                                  .lock = PTHREAD_MUTEX_INITIALIZER,
                                  .wake = PTHREAD_COND_INITIALIZER,
                                  .running = true};
    list_init(&notifier->notices);
    int result = -pthread_create(&notifier->thread, NULL, run, notifier);
    if (result == 0)
        daemon->notifier = notifier;
    else
        free(notifier);
    return result;
}

/* Once the notifier has stopped the mount is going, and `then` runs at once. */
void notifier_post(struct notifier *notifier, struct notice *notice)
{
    pthread_mutex_lock(&notifier->lock);
    bool running = notifier->running;
    if (running) {
        list_append(&notifier->notices, &notice->link);
        pthread_cond_signal(&notifier->wake);
    }
    pthread_mutex_unlock(&notifier->lock);
    if (!running)
        notice->then(notice);
}

/* Call while the workers still run. */
void notifier_stop(struct notifier *notifier)
{
    if (!notifier)
        return;
    pthread_mutex_lock(&notifier->lock);
    notifier->running = false;
    pthread_cond_signal(&notifier->wake);
    pthread_mutex_unlock(&notifier->lock);
    pthread_join(notifier->thread, NULL);
}

void notifier_destroy(struct notifier *notifier)
{
    free(notifier);
}
