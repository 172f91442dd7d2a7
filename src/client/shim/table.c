#include "client/shim/table.h"

#include "client/shim/report.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

_Static_assert(sizeof(struct reader) % sizeof(uint64_t) == 0, "readers are copied by the word");

/*
 * An entry's state, above its route. WRITING survives forgetting, so that two threads never store
 * a reader at once. A fork() amid those few stores only leaves the child one number unserved.
 */
#define STATE_WRITING UINT64_C(0x4)
#define STATE_READ UINT64_C(0x100) /* counts reads while the route is unknown; also the mark */
#define STATE_READS UINT64_C(0xff00)
#define STATE_GENERATION UINT64_C(0x10000)

/*
 * When to look. A look that finds nothing to serve is paid for by LOOK_PRICE unexamined reads, and
 * a thread may owe for LOOK_CREDIT of them. So a program that reads grainfs is served from the
 * first read, and one that runs through other files seldom looks. Whatever the debt, a descriptor
 * is looked at by its LOOK_DEADLINE-th read.
 */
enum {
    LOOK_PRICE = 64,
    LOOK_CREDIT = 4,
    LOOK_DEADLINE = 32
};

struct table_entry table_first[TABLE_CHUNK_ENTRIES];

/* The other entries, mapped as they are needed and never freed. */
static struct table_entry *_Atomic chunks[INT_MAX / TABLE_CHUNK_ENTRIES + 1];

static _Atomic unsigned highest; /* no entry above it has ever been marked */
static _Atomic pid_t owner;      /* 0 until the shim has started */
static atomic_bool abandoned;

static THREAD_LOCAL unsigned debt;
THREAD_LOCAL bool table_vforked;

static enum route state_route(uint64_t state)
{
    return (enum route)(state & TABLE_ROUTE_MASK);
}

static uint64_t state_generation(uint64_t state)
{
    return state & ~(STATE_GENERATION - 1);
}

static bool in_vfork_child(void)
{
    if (unlikely(table_vforked))
        table_vforked = getpid() != owner;
    return table_vforked;
}

static struct table_entry *entry_find(int fd)
{
    if (likely((unsigned)fd < TABLE_CHUNK_ENTRIES))
        return &table_first[fd];
    struct table_entry *chunk = fd < 0 ? NULL : chunks[fd / TABLE_CHUNK_ENTRIES];
    return chunk ? &chunk[fd % TABLE_CHUNK_ENTRIES] : NULL;
}

/* Returns NULL if there is no memory for it. */
static struct table_entry *entry_make(int fd)
{
    struct table_entry *entry = entry_find(fd);
    if (entry)
        return entry;

    int saved = errno;
    struct table_entry *none = NULL;
    struct table_entry *chunk = mmap(NULL, sizeof(table_first), PROT_READ | PROT_WRITE,
                                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (chunk != MAP_FAILED &&
        !atomic_compare_exchange_strong(&chunks[fd / TABLE_CHUNK_ENTRIES], &none, chunk))
        munmap(chunk, sizeof(table_first));
    errno = saved;
    return entry_find(fd);
}

/* Counts a read of an unknown descriptor. Returns the new state, or 0 if it is known by now. */
static uint64_t entry_mark(struct table_entry *entry, unsigned fd)
{
    unsigned top = highest;
    while (top < fd && !atomic_compare_exchange_weak(&highest, &top, fd))
        continue;

    uint64_t state = entry->state;
    while (state_route(state) == ROUTE_UNKNOWN) {
        if ((state & STATE_READS) == STATE_READS)
            return state;
        if (atomic_compare_exchange_weak(&entry->state, &state, state + STATE_READ))
            return state + STATE_READ;
    }
    return 0;
}

/* Does nothing if the entry has been forgotten or filled since it was `marked`. */
static void entry_publish(struct table_entry *entry, uint64_t marked, enum route route,
                          const struct table_view *found)
{
    uint64_t state = entry->state;
    do {
        if (state_generation(state) != state_generation(marked) || (state & STATE_WRITING) ||
            state_route(state) != ROUTE_UNKNOWN)
            return;
    } while (!atomic_compare_exchange_weak(&entry->state, &state, state | STATE_WRITING));

    for (size_t i = 0; i < TABLE_READER_WORDS; i++)
        /* Release: whoever sees this word sees that the entry is no longer what it was. */
        atomic_store_explicit(&entry->reader[i], found->words[i], memory_order_release);

    uint64_t next;
    state = entry->state;
    do {
        bool forgotten = state_generation(state) != state_generation(marked);
        next = forgotten ? state & ~STATE_WRITING : state_generation(state) | route;
    } while (!atomic_compare_exchange_weak(&entry->state, &state, next));
}

static void entry_forget(struct table_entry *entry)
{
    /*
     * An unmarked entry needs no write. A look that marks it after this load makes its system call
     * after the caller's, and so sees what that did.
     */
    uint64_t state = entry->state;
    while ((state & (TABLE_ROUTE_MASK | STATE_READS)) && !in_vfork_child()) {
        uint64_t next = (state_generation(state) + STATE_GENERATION) | (state & STATE_WRITING);
        if (atomic_compare_exchange_weak(&entry->state, &state, next))
            return;
    }
}

static enum route look(int fd, struct reader *reader)
{
    if (!reader_open(reader, fd, 0))
        return report_wanted() && reader_on_grainfs(fd) ? ROUTE_MOUNT : ROUTE_OTHER;

    int saved = errno;
    long flags = syscall(SYS_fcntl, fd, F_GETFL);
    errno = saved;
    int access = flags & O_ACCMODE;
    bool plain =
        flags >= 0 && (access == O_RDONLY || access == O_RDWR) && !(flags & (O_DIRECT | O_PATH));
    return plain ? ROUTE_READER : ROUTE_MOUNT;
}

static bool look_is_due(uint64_t marked)
{
    if (debt <= (LOOK_CREDIT - 1) * LOOK_PRICE ||
        (marked & STATE_READS) >= LOOK_DEADLINE * STATE_READ)
        return true;
    debt--;
    return false;
}

__attribute__((noinline)) static enum route learn(int fd, bool insist, struct table_view *view)
{
    struct table_entry *entry = fd < 0 || !owner ? NULL : entry_make(fd);
    if (!entry)
        return ROUTE_UNKNOWN;
    uint64_t marked = entry_mark(entry, fd);
    if (!marked)
        return table_copy(entry, view);
    /* After the mark, so that table_abandon() either is seen here or finds the mark. */
    if (abandoned || !(insist || report_wanted() || look_is_due(marked)))
        return ROUTE_UNKNOWN;

    enum route route = look(fd, &view->reader);
    debt = route == ROUTE_READER ? 0 : min_u64(debt + LOOK_PRICE, LOOK_CREDIT * LOOK_PRICE);
    /* A child made behind the shim's back may share this memory but not the descriptors. */
    if (route == ROUTE_OTHER || getpid() == owner)
        entry_publish(entry, marked, route, view);
    view->state = marked;
    return route == ROUTE_READER && !table_unchanged(fd, view) ? ROUTE_MOUNT : route;
}

enum route table_route_slowly(int fd, bool insist, struct table_view *view)
{
    if (unlikely(in_vfork_child()))
        return ROUTE_UNKNOWN;
    struct table_entry *entry = entry_find(fd);
    enum route route = entry ? table_copy(entry, view) : ROUTE_UNKNOWN;
    return likely(route != ROUTE_UNKNOWN) ? route : learn(fd, insist, view);
}

bool table_unchanged(int fd, const struct table_view *view)
{
    struct table_entry *entry = entry_find(fd);
    return entry && state_generation(entry->state) == state_generation(view->state);
}

void table_forget(int fd)
{
    struct table_entry *entry = entry_find(fd);
    if (entry)
        entry_forget(entry);
}

void table_forget_range(unsigned first, unsigned last)
{
    if (in_vfork_child())
        return;
    last = min_u64(last, highest);
    for (unsigned fd = first; fd <= last; fd++) {
        struct table_entry *entry = entry_find((int)fd);
        if (entry)
            entry_forget(entry);
        else
            fd |= TABLE_CHUNK_ENTRIES - 1;
    }
}

void table_after_fork(void)
{
    owner = getpid();
    table_vforked = false;
    report_after_fork();
}

void table_before_vfork(void)
{
    table_vforked = true;
}

void table_abandon(void)
{
    if (in_vfork_child())
        return;
    abandoned = true;
    table_forget_range(0, INT_MAX);
}

__attribute__((constructor)) static void table_start(void)
{
    report_attach();
    pthread_atfork(NULL, NULL, table_after_fork);
    owner = getpid();
}
