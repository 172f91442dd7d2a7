/*
 * The live view. It holds nothing open on the mount, which can so be unmounted under it, and it
 * changes no setting of the terminal, so it may end at any moment.
 */
#include "base/log.h"
#include "cli/cli.h"
#include "cli/stats.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define CLEAR_SCREEN "\033[H\033[J"
#define UNMOUNT_PATIENCE (300 * NS_PER_MS)

/* Beside 0 and an error, what a step can give: the view is over, and nothing is wrong. */
#define ENDED 1

/* A handler would not do: while a daemon is stuck, only the process's end gets us out of a call. */
static void *exit_on_signal(void *signals)
{
    int number;
    sigwait(signals, &number);
    _exit(CLI_OK);
}

static int catch_signals(struct error *error)
{
    static sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);
    pthread_t thread;
    int result = -pthread_create(&thread, NULL, exit_on_signal, &signals);
    if (result != 0)
        return error_set(error, result, "cannot start a thread: %s", error_name(result));
    pthread_detach(thread);
    return 0;
}

static bool can_redraw(void)
{
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
}

/* How much of a frame fits the terminal without scrolling its top away. */
static size_t visible_length(const char *frame, size_t length)
{
    struct winsize window;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) != 0 || window.ws_row < 2)
        return length;
    unsigned rows = 1, column = 0;
    for (size_t i = strlen(CLEAR_SCREEN); i < length; i++) {
        if (frame[i] != '\n' && ++column != window.ws_col + 1u)
            continue;
        column = frame[i] != '\n';
        if (++rows == window.ws_row)
            return i + (frame[i] == '\n');
    }
    return length;
}

static int write_all(const char *bytes, size_t length)
{
    for (ssize_t written; length; bytes += written, length -= (size_t)written)
        if ((written = write(STDOUT_FILENO, bytes, length)) < 0)
            return errno == EPIPE ? ENDED : error_errno();
    return 0;
}

/* One write for a frame: a terminal does not flicker, and a signal leaves no half of one. */
static int draw(const struct snapshot *now, const struct snapshot *before, struct error *error)
{
    char *frame = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&frame, &length);
    bool redraw = can_redraw();
    int result = -ENOMEM;
    if (out) {
        fputs(redraw ? CLEAR_SCREEN : before ? "\n" : "", out);
        stats_print_text(out, now, before);
        if (fclose(out) == 0)
            result = write_all(frame, redraw ? visible_length(frame, length) : length);
    }
    free(frame);
    if (result < 0)
        error_format(error, "cannot write to standard output: %s", error_name(result));
    return result;
}

/* Ends early if the reader of a pipe goes. */
static int pause_until(uint64_t deadline)
{
    struct pollfd output = {.fd = STDOUT_FILENO};
    for (uint64_t now; (now = clock_ns()) < deadline;) {
        struct timespec left = clock_timespec(deadline - now);
        if (ppoll(&output, 1, &left, NULL) > 0)
            return ENDED;
    }
    return 0;
}

static bool same_daemon(const struct snapshot *now, const struct snapshot *before)
{
    static const char uptime[] = "daemon.uptime_seconds";
    return stats_json_count(now->stats, "daemon.pid") ==
               stats_json_count(before->stats, "daemon.pid") &&
           json_number_value(stats_json_value(now->stats, uptime)) >=
               json_number_value(stats_json_value(before->stats, uptime));
}

/* A daemon that a signal stops cuts its connection a moment before it unmounts. */
static bool stays_mounted(const struct mount_entry *mount)
{
    for (uint64_t waited = 0; waited < UNMOUNT_PATIENCE; waited += UNMOUNT_PATIENCE / 10) {
        struct mount_entry present;
        if (!mounts_find(mount->directory, &present) || present.device != mount->device)
            return false;
        clock_sleep(UNMOUNT_PATIENCE / 10);
    }
    return true;
}

static int take_next(const struct snapshot *before, struct snapshot *now, struct error *error)
{
    const struct mount_entry *mount = &before->mount;
    int result = snapshot_take(mount, now, error);
    if (result == 0 ? same_daemon(now, before) : stays_mounted(mount))
        return result;
    log_notice("%s was unmounted", mount->directory);
    return ENDED;
}

int stats_watch(const struct mount_entry *mount, uint64_t interval_ns, uint64_t frames,
                struct error *error)
{
    struct snapshot now = {0};
    int result = catch_signals(error);
    if (result == 0)
        result = snapshot_take(mount, &now, error);
    if (result == 0)
        result = draw(&now, NULL, error);
    for (uint64_t drawn = 1; result == 0 && drawn != frames; drawn++) {
        result = pause_until(now.taken + interval_ns);
        if (result != 0)
            break;
        struct snapshot before = now;
        result = take_next(&before, &now, error);
        if (result == 0)
            result = draw(&now, &before, error);
        snapshot_release(&before);
    }
    snapshot_release(&now);
    return result == ENDED ? 0 : result;
}
