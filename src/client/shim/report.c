#include "client/shim/report.h"

#include "client/shim/replace.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/shm.h>

struct tally *report_tally;

static THREAD_LOCAL struct tally_line *line;

static struct tally *tally_find(const char *name)
{
    char *end;
    unsigned long segment = strtoul(name, &end, 10);
    if (*end != ':' || segment > INT_MAX)
        return NULL;
    uint64_t token = strtoull(end + 1, NULL, 10);

    struct shmid_ds status;
    if (shmctl((int)segment, IPC_STAT, &status) || status.shm_segsz != sizeof(struct tally))
        return NULL;
    struct tally *tally = shmat((int)segment, NULL, 0);
    if (tally == (void *)-1)
        return NULL;
    if (tally->token == token)
        return tally;
    shmdt(tally);
    return NULL;
}

void report_attach(void)
{
    int saved = errno;
    const char *name = secure_getenv(TALLY_VARIABLE);
    if (name)
        report_tally = tally_find(name);
    errno = saved;
}

void report_after_fork(void)
{
    line = NULL;
}

void report_count(bool served)
{
    if (unlikely(!line))
        line = &report_tally->lines[report_tally->next_line++ % TALLY_LINES];
    /* Atomic for the sake of signal handlers and of lines that are shared after all. */
    atomic_fetch_add_explicit(served ? &line->served : &line->mounted, 1, memory_order_relaxed);
}
