/*
 * grainfs run --report: stays as the program's parent to print the counts, and otherwise tries not
 * to be noticed. Signals pass down to the program, and its end passes up.
 */
#include "cli/run.h"

#include "base/clock.h"
#include "base/log.h"
#include "cli/cli.h"
#include "client/shim/tally.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/shm.h>
#include <sys/wait.h>
#include <unistd.h>

/* Makes the tally and names it in the environment. Returns NULL, with errno set, on failure. */
static struct tally *tally_create(void)
{
    int segment = shmget(IPC_PRIVATE, sizeof(struct tally), 0600);
    if (segment < 0)
        return NULL;
    struct tally *tally = shmat(segment, NULL, 0);
    /* Linux lets others attach a removed segment, and frees it with its last user. */
    shmctl(segment, IPC_RMID, NULL);
    if (tally == (void *)-1)
        return NULL;

    tally->token = clock_ns();
    char name[64];
    snprintf(name, sizeof(name), "%d:%" PRIu64, segment, tally->token);
    return setenv(TALLY_VARIABLE, name, 1) == 0 ? tally : NULL;
}

static void tally_print(struct tally *tally)
{
    uint64_t served = 0, mounted = 0;
    for (size_t i = 0; i < TALLY_LINES; i++) {
        served += tally->lines[i].served;
        mounted += tally->lines[i].mounted;
    }
    log_notice("%" PRIu64 " reads served in-process, %" PRIu64 " through the mount", served,
               mounted);
}

/* Job control's stops are left to act on this process, or the shell would not see the job stop. */
static void relayed_signals(sigset_t *signals)
{
    sigfillset(signals);
    sigdelset(signals, SIGTSTP);
    sigdelset(signals, SIGTTIN);
    sigdelset(signals, SIGTTOU);
}

static bool should_relay(const siginfo_t *info, pid_t child)
{
    int number = info->si_signo;
    if (info->si_code <= 0) /* sent by a process */
        return info->si_pid != child;
    /* The terminal sends these to the whole group, and a hangup to the session's leader alone. */
    if (number == SIGHUP)
        return getsid(0) == getpid();
    return number != SIGINT && number != SIGQUIT && number != SIGWINCH && number != SIGCHLD;
}

/* Returns the child's wait status. */
static int relay_until_end(pid_t child, const sigset_t *signals)
{
    int status = 0;
    while (waitpid(child, &status, WNOHANG) == 0) {
        siginfo_t info;
        if (sigwaitinfo(signals, &info) > 0 && should_relay(&info, child))
            kill(child, info.si_signo);
    }
    return status;
}

static int end_as(int status)
{
    if (WIFEXITED(status))
        return WEXITSTATUS(status);

    int number = WTERMSIG(status);
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, number);
    prctl(PR_SET_DUMPABLE, 0); /* a core of this process could overwrite the program's */
    signal(number, SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    raise(number);
    return 128 + number;
}

/* Returns the child, or -1. `failed` is a pipe that gets a byte if the program does not start. */
static pid_t start(char **argv, const sigset_t *signals, int failed)
{
    sigset_t old_mask;
    sigprocmask(SIG_BLOCK, signals, &old_mask);
    /* Were SIGCHLD ignored, the child's status would be thrown away. */
    sighandler_t old_handler = signal(SIGCHLD, SIG_DFL);
    pid_t parent = getpid();
    pid_t child = fork();
    if (child != 0)
        return child;

    prctl(PR_SET_PDEATHSIG, SIGKILL); /* the one signal that cannot be relayed */
    if (getppid() != parent)
        _exit(CLI_FAILED);
    signal(SIGCHLD, old_handler);
    sigprocmask(SIG_SETMASK, &old_mask, NULL);
    int status = run_exec(argv);
    _exit(write(failed, "", 1) == 1 ? status : CLI_FAILED);
}

int run_with_report(char **argv)
{
    struct tally *tally = tally_create();
    if (!tally) {
        log_error("cannot make shared memory for the counts: %s; run without --report",
                  error_name(error_errno()));
        return CLI_FAILED;
    }

    sigset_t signals;
    relayed_signals(&signals);
    int failed[2];
    pid_t child = pipe2(failed, O_CLOEXEC | O_NONBLOCK) ? -1 : start(argv, &signals, failed[1]);
    if (child < 0) {
        log_error("cannot start %s: %s", argv[0], error_name(error_errno()));
        return CLI_FAILED;
    }

    int status = relay_until_end(child, &signals);
    char byte;
    if (read(failed[0], &byte, 1) != 1)
        tally_print(tally);
    return end_as(status);
}
