/*
 * The replacement of syscall(). Every call goes to the kernel, reads too; the table only hears of
 * those that close or make descriptors.
 */
#include "client/shim/descriptors.h"
#include "client/shim/replace.h"
#include "client/shim/table.h"

#include <sched.h>
#include <stdarg.h>
#include <sys/syscall.h>

enum {
    ARGUMENTS = 6
};

static void before(long number, const long argument[ARGUMENTS])
{
    switch (number) {
    case SYS_close:
        table_forget((int)argument[0]);
        break;
#ifdef SYS_dup2
    case SYS_dup2:
#endif
    case SYS_dup3:
        table_forget((int)argument[1]);
        break;
    case SYS_close_range:
        descriptors_before_close_range(argument[0], argument[1], (int)argument[2]);
        break;
    case SYS_unshare:
        if (argument[0] & CLONE_FILES)
            descriptors_before_unshare();
        break;
    case SYS_clone:
        descriptors_before_clone(argument[0]);
        break;
    default:
        break;
    }
}

static bool returns_descriptor(long number)
{
    switch (number) {
#ifdef SYS_open /* newer architectures have none of these */
    case SYS_open:
    case SYS_creat:
    case SYS_dup2:
    case SYS_eventfd:
    case SYS_signalfd:
    case SYS_inotify_init:
#endif
    case SYS_openat:
    case SYS_openat2:
    case SYS_open_by_handle_at:
    case SYS_dup:
    case SYS_dup3:
    case SYS_pidfd_getfd:
    case SYS_memfd_create:
    case SYS_socket:
    case SYS_accept:
    case SYS_accept4:
    case SYS_eventfd2:
    case SYS_signalfd4:
    case SYS_timerfd_create:
    case SYS_inotify_init1:
    case SYS_fanotify_init:
    case SYS_userfaultfd:
    case SYS_perf_event_open:
        return true;
    default:
        return false;
    }
}

static void after_success(long number, const long argument[ARGUMENTS], long result)
{
    switch (number) {
    case SYS_close_range:
        table_forget_range(argument[0], argument[1]);
        break;
#ifdef SYS_fork
    case SYS_fork:
#endif
    case SYS_clone:
        if (result == 0)
            table_after_fork();
        break;
    case SYS_fcntl:
        descriptors_after_fcntl((int)argument[0], (int)argument[1], (int)result);
        break;
#ifdef SYS_pipe
    case SYS_pipe:
#endif
    case SYS_pipe2:
        descriptors_forget_pair((const int *)argument[0]);
        break;
    case SYS_socketpair:
        descriptors_forget_pair((const int *)argument[3]);
        break;
    case SYS_recvmsg:
        descriptors_forget_received((struct msghdr *)argument[1]);
        break;
    case SYS_recvmmsg:
        for (long i = 0; i < result; i++)
            descriptors_forget_received(&((struct mmsghdr *)argument[1])[i].msg_hdr);
        break;
    default:
        if (returns_descriptor(number))
            table_forget((int)result);
    }
}

/* As libc does, it takes six arguments however many were passed, so ASan must not watch. */
__attribute__((no_sanitize("address"))) long replace_syscall(long number, ...);

REPLACE(long, syscall, (long number, ...))
{
    long argument[ARGUMENTS];
    va_list rest;
    va_start(rest, number);
    for (int i = 0; i < ARGUMENTS; i++)
        argument[i] = va_arg(rest, long);
    va_end(rest);

    before(number, argument);
    long result = REAL(syscall)(number, argument[0], argument[1], argument[2], argument[3],
                                argument[4], argument[5]);
    if (number == SYS_close) /* the descriptor is gone even if that failed */
        table_forget((int)argument[0]);
    else if (result >= 0)
        after_success(number, argument, result);
    return result;
}
