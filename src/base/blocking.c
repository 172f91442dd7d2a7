#include "base/blocking.h"

#include "base/clock.h"

static _Thread_local void (*thread_hook)(void *);
static _Thread_local void *thread_context;

void blocking_set_hook(void (*hook)(void *), void *context)
{
    thread_hook = hook;
    thread_context = context;
}

void blocking_notice(void)
{
    if (thread_hook)
        thread_hook(thread_context);
}

void blocking_lock(pthread_mutex_t *mutex)
{
    if (pthread_mutex_trylock(mutex) == 0)
        return;
    blocking_notice();
    pthread_mutex_lock(mutex);
}

bool blocking_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline)
{
    blocking_notice();
    struct timespec when = clock_timespec(deadline);
    return pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &when) == 0;
}
