#include "bench/progress.h"

#include "base/clock.h"
#include "base/util.h"

#include <errno.h>
#include <math.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum {
    BAR_WIDTH = 24,
};

static const int SIGNALS[] = {SIGINT, SIGTERM, SIGHUP};

static atomic_int caught;

static void remember(int number)
{
    caught = number;
}

/* A signal that was ignored when we started, as under nohup, stays ignored. */
static void handle_signals(void (*handler)(int))
{
    for (size_t i = 0; i < ARRAY_COUNT(SIGNALS); i++) {
        struct sigaction action = {.sa_handler = handler, .sa_flags = SA_RESTART}, old;
        if (!sigaction(SIGNALS[i], NULL, &old) && old.sa_handler != SIG_IGN)
            sigaction(SIGNALS[i], &action, NULL);
    }
}

void progress_start(struct progress *progress)
{
    const char *terminal = getenv("TERM");
    bool dumb = terminal && !strcmp(terminal, "dumb");
    *progress = (struct progress){.terminal = isatty(STDERR_FILENO) && !dumb};
    handle_signals(remember);
}

void progress_label(struct progress *progress, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(progress->label, sizeof(progress->label), format, arguments);
    va_end(arguments);
    progress->drawn_ns = 0;
}

static void draw(struct progress *progress, double done)
{
    char bar[BAR_WIDTH + 1] = {0}, line[128];
    memset(bar, '#', (size_t)(done * BAR_WIDTH));
    snprintf(line, sizeof(line), "[%-*s] %3.0f%% %s", BAR_WIDTH, bar, 100 * done, progress->label);
    struct winsize window;
    int columns = !ioctl(STDERR_FILENO, TIOCGWINSZ, &window) && window.ws_col ? window.ws_col : 80;
    fprintf(stderr, "\r%.*s\033[K", columns - 1, line);
    progress->shown = true;
}

int progress_step(struct progress *progress, double done, struct error *error)
{
    if (caught)
        return error_set(error, -EINTR, "interrupted");
    if (progress->terminal && clock_ns() - progress->drawn_ns > 100 * NS_PER_MS) {
        progress->drawn_ns = clock_ns();
        draw(progress, fmin(done, 1));
    }
    return 0;
}

void progress_erase(struct progress *progress)
{
    if (progress->shown)
        fputs("\r\033[K", stderr);
    progress->shown = false;
}

void progress_finish(struct progress *progress)
{
    progress_erase(progress);
    handle_signals(SIG_DFL);
    if (caught)
        raise(caught);
}
