#include "bench/child.h"

#include "base/size.h"
#include "bench/crew.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* The child's first arguments are these numbers; the paths follow. */
enum {
    ARG_SOCKET,
    ARG_STAGE,
    ARG_THREADS,
    ARG_BATCH,
    ARG_WRITES,
    ARG_COUNT,
};

/* One byte each way passes the stage back and forth. False means that the other side is gone. */
static bool pass_turn(int socket)
{
    return send(socket, "", 1, MSG_NOSIGNAL) == 1;
}

static bool await_turn(int socket)
{
    char byte;
    ssize_t got;
    do
        got = recv(socket, &byte, 1, 0);
    while (got < 0 && errno == EINTR);
    return got == 1;
}

static int spawn(pid_t *pid, const int numbers[ARG_COUNT], char *const *paths)
{
    char self[PATH_MAX] = {0}, texts[ARG_COUNT][16];
    if (readlink("/proc/self/exe", self, sizeof(self) - 1) < 0)
        return error_errno();
    char *argv[6 + ARG_COUNT + WORKLOAD_MAX_FILES + 1] = {self, "run",   "--",
                                                          self, "bench", CHILD_COMMAND};
    char **next = argv + 6;
    for (unsigned i = 0; i < ARG_COUNT; i++) {
        snprintf(texts[i], sizeof(texts[i]), "%d", numbers[i]);
        *next++ = texts[i];
    }
    while (*paths)
        *next++ = *paths++;

    /* Duplicating a descriptor onto itself here clears its close-on-exec flag. */
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    int rc = posix_spawn_file_actions_adddup2(&actions, numbers[ARG_SOCKET], numbers[ARG_SOCKET]);
    if (!rc)
        rc = posix_spawn_file_actions_adddup2(&actions, numbers[ARG_STAGE], numbers[ARG_STAGE]);
    if (!rc)
        rc = posix_spawn(pid, self, &actions, NULL, argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    return -rc;
}

int child_start(struct child *child, const struct stage *stage, char *const *paths, bool writes,
                struct error *error)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
        return error_set(error, error_errno(), "cannot start the shim reader: %s",
                         error_name(error_errno()));
    pid_t pid = 0;
    int numbers[ARG_COUNT] = {ends[1], stage->fd, (int)stage->threads, (int)stage->batch, writes};
    int rc = spawn(&pid, numbers, paths);
    close(ends[1]);
    if (rc) {
        close(ends[0]);
        return error_set(error, rc, "cannot start the shim reader: %s", error_name(rc));
    }
    *child = (struct child){pid, ends[0]};
    if (await_turn(child->socket))
        return 0;
    return error_set(error, -ECHILD,
                     "'grainfs run' did not start the shim reader; leave it out of --readers");
}

int child_perform(struct child *child, struct error *error)
{
    if (pass_turn(child->socket) && await_turn(child->socket))
        return 0;
    return error_set(error, -ECHILD, "the shim reader's process has died");
}

void child_stop(struct child *child)
{
    if (!child->pid)
        return;
    close(child->socket);
    while (waitpid(child->pid, NULL, 0) < 0 && errno == EINTR)
        continue;
    child->pid = 0;
}

static int serve(const struct stage *stage, int socket, char *const *paths, bool writes,
                 struct error *error)
{
    struct bench_reader reader;
    int rc = bench_reader_open(&reader, READER_SHIM, paths, 0, writes, NULL, error);
    if (rc)
        return rc;
    struct crew *crew = NULL;
    rc = crew_open(stage, &crew);
    if (rc)
        error_format(error, "cannot start the shim reader's threads: %s", error_name(rc));
    while (!rc && pass_turn(socket) && await_turn(socket))
        crew_perform(crew, &reader);
    crew_close(crew);
    bench_reader_close(&reader);
    return rc;
}

int child_main(int argc, char **argv, struct error *error)
{
    uint64_t numbers[ARG_COUNT] = {0};
    bool sound = argc > ARG_COUNT && argc <= ARG_COUNT + WORKLOAD_MAX_FILES;
    for (unsigned i = 0; sound && i < ARG_COUNT; i++)
        sound =
            !count_parse(argv[i], i == ARG_THREADS || i == ARG_BATCH, INT_MAX, &numbers[i], NULL);
    struct stage stage;
    if (!sound ||
        stage_attach(&stage, (int)numbers[ARG_STAGE], numbers[ARG_THREADS], numbers[ARG_BATCH]))
        return error_set(error, -EINVAL, "'" CHILD_COMMAND "' is only for the benchmark's own use");

    /* Ctrl-C reaches both processes. The parent cleans up, and then ends this one. */
    signal(SIGINT, SIG_IGN);
    int rc = serve(&stage, (int)numbers[ARG_SOCKET], argv + ARG_COUNT, numbers[ARG_WRITES], error);
    stage_close(&stage);
    return rc;
}
