#include "client/check.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#define THREADS_MAX 128

_Thread_local const char *current_case = "";

int run_scenario(const struct scenario *const *lists, size_t count, int argc, char **argv)
{
    CHECK(argc == 2);
    for (size_t i = 0; i < count; i++) {
        for (const struct scenario *scenario = lists[i]; scenario->name; scenario++) {
            if (strcmp(scenario->name, argv[1]) == 0) {
                scenario->run();
                return 0;
            }
        }
    }
    check_failed(__FILE__, __LINE__, "no such scenario");
}

void check_failed(const char *file, int line, const char *condition)
{
    dprintf(STDERR_FILENO, "%s:%d: %s failed: %s (%m)\n", file, line, current_case, condition);
    _exit(1);
}

bool holds(const void *buf, size_t size, char letter, uint64_t offset)
{
    for (size_t done = 0, piece; done < size; done += piece) {
        uint64_t within = (offset + done) % 8;
        uint64_t word = (uint64_t)letter << 56 | (offset + done - within);
        piece = min_u64(8 - within, size - done);
        if (memcmp((const char *)buf + done, (char *)&word + within, piece) != 0)
            return false;
    }
    return true;
}

void check_child(pid_t child)
{
    int status;
    CHECK(child > 0 && waitpid(child, &status, __WALL) == child);
    CHECK(WIFEXITED(status) && WEXITSTATUS(status) == 0);
}

void run_threads(size_t count, void *(*run)(void *number))
{
    pthread_t threads[THREADS_MAX];
    CHECK(count <= THREADS_MAX);
    for (uintptr_t i = 0; i < count; i++)
        CHECK(pthread_create(&threads[i], NULL, run, (void *)i) == 0);
    for (size_t i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
}

static void exit_with_call_number(int signal, siginfo_t *info, void *context)
{
    (void)signal, (void)context;
    syscall(SYS_exit_group, info->si_syscall % 255 + 1);
}

void forbid_system_calls(void)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
    };
    struct sigaction action = {.sa_sigaction = exit_with_call_number, .sa_flags = SA_SIGINFO};
    CHECK(sigaction(SIGSYS, &action, NULL) == 0);
    struct sock_fprog program = {ARRAY_COUNT(code), code};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}

void exit_directly(void)
{
    syscall(SYS_exit_group, 0);
}
