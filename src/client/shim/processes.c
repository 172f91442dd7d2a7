/*
 * The replacements of the calls that change who shares memory and descriptors, or that replace the
 * standard descriptors inside libc. fork() itself needs none: the table has a fork handler.
 */
#include "client/shim/descriptors.h"
#include "client/shim/replace.h"
#include "client/shim/table.h"

#include <sched.h>
#include <stdarg.h>
#include <unistd.h>

/* _Fork() runs no fork handlers. */
REPLACE(pid_t, _Fork, (void))
{
    pid_t child = REAL(_Fork)();
    if (child == 0)
        table_after_fork();
    return child;
}

#ifdef __x86_64__
/*
 * vfork() returns twice on one stack, so its replacement must leave no frame there, which C cannot
 * promise. On other machines the table's check of the process ID keeps the child from filling it.
 */
static void *_Atomic next_vfork;

__attribute__((constructor)) static void find_vfork(void)
{
    replace_next(&next_vfork, "vfork");
}

void *processes_prepare_vfork(void);

__attribute__((used)) void *processes_prepare_vfork(void)
{
    table_before_vfork();
    return replace_next(&next_vfork, "vfork");
}

__asm__(".pushsection .text\n"
        ".globl vfork\n"
        ".type vfork, @function\n"
        "vfork:\n"
        "    .cfi_startproc\n"
        "    endbr64\n"
        "    sub $8, %rsp\n"
        "    .cfi_adjust_cfa_offset 8\n"
        "    call processes_prepare_vfork\n"
        "    add $8, %rsp\n"
        "    .cfi_adjust_cfa_offset -8\n"
        "    jmp *%rax\n"
        "    .cfi_endproc\n"
        ".size vfork, . - vfork\n"
        ".popsection\n");
#endif

struct clone_start {
    int (*run)(void *);
    void *argument;
};

/* Runs in a child with its own copy of the memory, where the parent's frame is still intact. */
static int start_forked(void *argument)
{
    const struct clone_start *start = argument;
    table_after_fork();
    return start->run(start->argument);
}

REPLACE(int, clone, (int (*run)(void *), void *stack, int flags, void *argument, ...))
{
    va_list rest;
    va_start(rest, argument);
    pid_t *parent_id = va_arg(rest, pid_t *);
    void *storage = va_arg(rest, void *);
    pid_t *child_id = va_arg(rest, pid_t *);
    va_end(rest);

    if ((flags & (CLONE_VM | CLONE_FILES | CLONE_VFORK | CLONE_SETTLS)) == (CLONE_VM | CLONE_VFORK))
        table_before_vfork();
    else
        descriptors_before_clone(flags);

    struct clone_start start = {run, argument};
    if (run && !(flags & (CLONE_VM | CLONE_SETTLS)))
        return REAL(clone)(start_forked, stack, flags, &start, parent_id, storage, child_id);
    return REAL(clone)(run, stack, flags, argument, parent_id, storage, child_id);
}

REPLACE(int, unshare, (int flags))
{
    if (flags & CLONE_FILES)
        descriptors_before_unshare();
    return REAL(unshare)(flags);
}

REPLACE(int, daemon, (int keep_directory, int keep_descriptors))
{
    int result = REAL(daemon)(keep_directory, keep_descriptors);
    table_forget_range(STDIN_FILENO, STDERR_FILENO);
    return result;
}

REPLACE(int, login_tty, (int fd))
{
    int result = REAL(login_tty)(fd);
    table_forget_range(STDIN_FILENO, STDERR_FILENO);
    table_forget(fd);
    return result;
}

REPLACE(pid_t, forkpty, (int *master, char *name, const void *mode, const void *size))
{
    pid_t child = REAL(forkpty)(master, name, mode, size);
    if (child == 0)
        table_forget_range(STDIN_FILENO, STDERR_FILENO);
    else if (child > 0)
        table_forget(*master);
    return child;
}
