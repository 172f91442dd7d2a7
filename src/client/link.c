#include "client/link.h"

#include "base/mapping.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The socket is moved up to here, clear of the numbers that programs choose for themselves. */
#define SOCKET_FLOOR 900

enum {
    STATE_IDLE,
    STATE_BUSY, /* a thread is attaching; the others read through the mount meanwhile */
    STATE_REFUSED,
    STATE_GONE,
};

static _Atomic(struct link *) links;

static void *map_private(void *at, size_t size, int protection)
{
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (at ? MAP_FIXED : 0);
    void *memory = mmap(at, size, protection, flags, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

static void close_fd(int fd)
{
    syscall(SYS_close, fd);
}

static uint64_t socket_inode(int fd)
{
    struct stat info;
    return fstat(fd, &info) == 0 && S_ISSOCK(info.st_mode) ? info.st_ino : 0;
}

/* Returns a socket to the daemon, checked to belong to the user that the mount named; or -1. */
static int dial(const struct link *link)
{
    int fd = (int)syscall(SYS_socket, AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    struct sockaddr_un address;
    socklen_t length = ring_address(&address, link->daemon, RING_SOCKET_ATTACH);
    long connected;
    while ((connected = syscall(SYS_connect, fd, &address, length)) != 0 && errno == EINTR)
        continue;
    struct ucred peer;
    socklen_t size = sizeof(peer);
    if (connected != 0 || getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0 ||
        peer.uid != link->owner) {
        close_fd(fd);
        return -1;
    }
    int high = (int)syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, SOCKET_FLOOR);
    if (high < 0)
        return fd;
    close_fd(fd);
    return high;
}

/* Sets `fds` to the arena's and the session's descriptors, or to -1, whatever it returns. */
static bool receive_greeting(int socket, struct ring_greeting *greeting, int fds[2])
{
    alignas(struct cmsghdr) char control[CMSG_SPACE(2 * sizeof(int))] = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){greeting, sizeof(*greeting)},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof(control)};
    long size;
    while ((size = syscall(SYS_recvmsg, socket, &message, MSG_CMSG_CLOEXEC)) < 0 && errno == EINTR)
        continue;
    fds[0] = fds[1] = -1;
    const struct cmsghdr *header = size > 0 ? CMSG_FIRSTHDR(&message) : NULL;
    if (header && header->cmsg_type == SCM_RIGHTS)
        memcpy(fds, CMSG_DATA(header), min_u64(header->cmsg_len - CMSG_LEN(0), 2 * sizeof(int)));
    return size == sizeof(*greeting) && fds[1] >= 0 && greeting->version == RING_VERSION;
}

static struct ring_session *map_memory(struct link *link, const struct arena_layout *layout,
                                       const int fds[2])
{
    if (!link->mapped) {
        char *base = mapping_aligned(fds[0], layout->size, PROT_READ, HUGE_PAGE_BYTES);
        if (!base)
            return NULL;
        /* A core dump must not carry away other files' bytes. */
        madvise(base, layout->size, MADV_DONTDUMP);
        arena_locate(&link->arena, base, layout);
        link->mapped = true;
    }
    void *session =
        mmap(NULL, sizeof(struct ring_session), PROT_READ | PROT_WRITE, MAP_SHARED, fds[1], 0);
    return session == MAP_FAILED ? NULL : session;
}

static struct attachment *connect_session(struct link *link)
{
    int socket = dial(link);
    if (socket < 0)
        return NULL;
    struct ring_greeting greeting = {0};
    int fds[2];
    struct attachment *attachment = map_private(NULL, sizeof(*attachment), PROT_READ | PROT_WRITE);
    struct ring_session *session = NULL;
    /* Another filesystem could name this daemon, to have its own files read as someone else's. */
    if (receive_greeting(socket, &greeting, fds) && greeting.device == link->device && attachment)
        session = map_memory(link, &greeting.layout, fds);
    for (unsigned i = 0; i < 2; i++)
        if (fds[i] >= 0)
            close_fd(fds[i]);
    if (!session) {
        if (attachment)
            munmap(attachment, sizeof(*attachment));
        close_fd(socket);
        return NULL;
    }
    attachment->session = session;
    attachment->socket = socket;
    attachment->socket_inode = socket_inode(socket);
    return attachment;
}

static void retire(struct attachment *attachment)
{
    attachment->retired = true;
    /* The program may have closed the socket, and opened something else under its number. */
    if (attachment->socket_inode && socket_inode(attachment->socket) == attachment->socket_inode)
        close_fd(attachment->socket);
    map_private(attachment->session, sizeof(struct ring_session), PROT_READ | PROT_WRITE);
}

/* Returns the state to leave the link in. */
static int renew(struct link *link)
{
    struct attachment *current = link->process->attachment;
    if (current && link_usable(link, current))
        return STATE_IDLE;
    link->process->attachment = NULL;
    if (link->latest)
        retire(link->latest);
    link->latest = NULL;
    if (link->mapped && !link_daemon_alive(link)) {
        map_private(link->arena.base, link->arena.layout.size, PROT_READ);
        return STATE_GONE;
    }
    link->process->attachment = link->latest = connect_session(link);
    return link->latest ? STATE_IDLE : STATE_REFUSED;
}

struct attachment *link_attach(struct link *link)
{
    int idle = STATE_IDLE;
    if (link->process->state != STATE_IDLE ||
        !atomic_compare_exchange_strong(&link->process->state, &idle, STATE_BUSY))
        return NULL;
    int saved = errno;
    int state = renew(link);
    struct attachment *attachment = link->latest;
    link->process->state = state;
    errno = saved;
    return attachment;
}

bool link_has_prospects(struct link *link)
{
    /* A refusal may have been for want of descriptors, so each new file asks again. */
    int refused = STATE_REFUSED;
    atomic_compare_exchange_strong(&link->process->state, &refused, STATE_IDLE);
    return link_current(link) || link->process->state <= STATE_BUSY;
}

static struct link *create(const struct ring_token *token, uint64_t device)
{
    size_t page = (size_t)getpagesize();
    char *memory = map_private(NULL, 2 * page, PROT_READ | PROT_WRITE);
    if (!memory)
        return NULL;
    if (madvise(memory + page, page, MADV_WIPEONFORK) != 0) {
        munmap(memory, 2 * page);
        return NULL;
    }
    struct link *link = (struct link *)memory;
    *link = (struct link){.process = (struct link_process *)(memory + page),
                          .daemon = token->daemon,
                          .device = device,
                          .owner = token->owner};
    return link;
}

struct link *link_get(const struct ring_token *token, uint64_t device)
{
    for (;;) {
        struct link *first = links, *found = NULL;
        for (struct link *link = first; link; link = link->next) {
            if (link->daemon == token->daemon && link->device == device)
                found = link;
            /* This is the moment to let go of the memory of daemons that have gone. */
            else if (link->mapped && link->process->state != STATE_GONE && !link_daemon_alive(link))
                link_attach(link);
        }
        if (found)
            return found;
        struct link *link = create(token, device);
        if (!link)
            return NULL;
        link->next = first;
        if (atomic_compare_exchange_strong(&links, &first, link))
            return link;
        munmap(link, 2 * (size_t)getpagesize());
    }
}
