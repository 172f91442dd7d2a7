/*
 * Who is attached. The main thread admits and dismisses clients; the workers serve their rings.
 *
 * The arena shows every cached byte, so only root, the daemon's user and client_group may attach.
 */
#include "base/clock.h"
#include "daemon/internal.h"
#include "fs/sharing.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#define CLIENTS_MAX 512
#define EVENTS_MAX 16

/* A client that only hits sends no requests, so its log is also read this often. */
#define COLLECT_MS 50

struct client {
    struct list link;
    int socket;
    struct session *session; /* NULL for one that awaits the farewell */
};

struct clients {
    struct daemon *daemon;
    int epoll, sockets[2]; /* by enum ring_socket */
    struct list mourners;
    unsigned mourner_count;

    pthread_mutex_t lock;
    struct list attached;
    _Atomic unsigned attached_count;
    struct session_counts counts;
};

static int listen_on(struct clients *clients, enum ring_socket which)
{
    struct sockaddr_un address;
    socklen_t length = ring_address(&address, clients->daemon->id, which);
    int fd = clients->sockets[which] =
        socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = &clients->sockets[which]};
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, length) != 0 ||
        listen(fd, SOMAXCONN) != 0 || epoll_ctl(clients->epoll, EPOLL_CTL_ADD, fd, &event) != 0)
        return error_errno();
    return 0;
}

static pthread_mutex_t *sign_of_life(const struct clients *clients)
{
    return &fs_arena(clients->daemon->fs)->status->alive;
}

/* Call from the thread that will call clients_dismiss(). */
int clients_open(struct daemon *daemon)
{
    struct clients *clients = daemon->clients = malloc(sizeof(*clients));
    if (!clients)
        return -ENOMEM;
    *clients = (struct clients){.daemon = daemon,
                                .epoll = epoll_create1(EPOLL_CLOEXEC),
                                .sockets = {-1, -1},
                                .lock = PTHREAD_MUTEX_INITIALIZER};
    list_init(&clients->mourners);
    list_init(&clients->attached);
    int result = clients->epoll < 0 ? error_errno() : listen_on(clients, RING_SOCKET_ATTACH);
    if (result == 0)
        result = listen_on(clients, RING_SOCKET_FAREWELL);

    pthread_mutexattr_t robust;
    pthread_mutexattr_init(&robust);
    pthread_mutexattr_setpshared(&robust, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
    if (result == 0)
        result = -pthread_mutex_init(sign_of_life(clients), &robust);
    return result == 0 ? -pthread_mutex_trylock(sign_of_life(clients)) : result;
}

/* Readable when clients_tend() has work. */
int clients_fd(const struct clients *clients)
{
    return clients->epoll;
}

static bool peer_in_group(int socket, gid_t group)
{
    socklen_t size = NGROUPS_MAX * sizeof(gid_t);
    gid_t *groups = malloc(size);
    bool member = false;
    if (groups && getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups, &size) == 0)
        for (size_t i = 0; i < size / sizeof(gid_t); i++)
            member |= groups[i] == group;
    free(groups);
    return member;
}

static bool peer_allowed(const struct options *options, int socket)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);
    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
        return false;
    return peer.uid == 0 || peer.uid == geteuid() ||
           (options->has_client_group &&
            (peer.gid == options->client_group || peer_in_group(socket, options->client_group)));
}

static bool send_greeting(const struct daemon *daemon, int socket, int session_fd)
{
    struct ring_greeting greeting = {.version = RING_VERSION,
                                     .device = daemon->mount_device,
                                     .layout = fs_arena(daemon->fs)->layout};
    int fds[] = {fs_arena_fd(daemon->fs), session_fd};
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(fds))] = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){&greeting, sizeof(greeting)},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof(control)};
    struct cmsghdr *header = (struct cmsghdr *)control;
    *header = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof(fds)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(header), fds, sizeof(fds));
    return sendmsg(socket, &message, MSG_NOSIGNAL) == sizeof(greeting);
}

static void drop(struct clients *clients, struct client *client)
{
    if (client->session) {
        pthread_mutex_lock(&clients->lock);
        list_remove(&client->link);
        clients->attached_count--;
        session_collect(client->session, &clients->counts);
        pthread_mutex_unlock(&clients->lock);
        session_close(client->session);
    } else {
        list_remove(&client->link);
        clients->mourner_count--;
    }
    close(client->socket);
    free(client);
}

static void attach(struct clients *clients, struct client *client, int session_fd)
{
    /* Listed before it is greeted, since it may post at once. */
    pthread_mutex_lock(&clients->lock);
    list_append(&clients->attached, &client->link);
    clients->attached_count++;
    pthread_mutex_unlock(&clients->lock);
    bool greeted = send_greeting(clients->daemon, client->socket, session_fd);
    close(session_fd);
    if (!greeted)
        drop(clients, client);
}

/* One who is refused sees the socket close, and reads through the mount. */
static void admit(struct clients *clients, enum ring_socket which)
{
    int socket = accept4(clients->sockets[which], NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (socket < 0) {
        /* Out of descriptors, the socket stays readable: do not spin on it. */
        if (errno != EAGAIN)
            clock_sleep(NS_PER_MS);
        return;
    }
    bool attaching = which == RING_SOCKET_ATTACH;
    struct client *client = calloc(1, sizeof(*client));
    struct epoll_event hangup = {.events = EPOLLRDHUP, .data.ptr = client};
    int session_fd = -1;
    if (!client || (attaching ? clients->attached_count : clients->mourner_count) >= CLIENTS_MAX ||
        !peer_allowed(&clients->daemon->options, socket) ||
        epoll_ctl(clients->epoll, EPOLL_CTL_ADD, socket, &hangup) != 0 ||
        (attaching && session_open(clients->daemon->fs, &client->session, &session_fd) != 0)) {
        close(socket);
        free(client);
        return;
    }
    client->socket = socket;
    if (attaching) {
        attach(clients, client, session_fd);
    } else {
        list_append(&clients->mourners, &client->link);
        clients->mourner_count++;
    }
}

static struct session *session_at(struct list *link)
{
    return container_of(link, struct client, link)->session;
}

/* Brings the counts up to date. Returns the number of sessions. */
unsigned clients_count(struct clients *clients, struct session_counts *counts)
{
    pthread_mutex_lock(&clients->lock);
    list_for_each (link, &clients->attached)
        session_collect(session_at(link), &clients->counts);
    *counts = clients->counts;
    pthread_mutex_unlock(&clients->lock);
    return clients->attached_count;
}

/* Deals with arrivals and departures. Returns the milliseconds until it is next due, or -1. */
int clients_tend(struct clients *clients)
{
    struct epoll_event events[EVENTS_MAX];
    int count = epoll_wait(clients->epoll, events, EVENTS_MAX, 0);
    for (int i = 0; i < count; i++) {
        if (events[i].data.ptr == &clients->sockets[RING_SOCKET_ATTACH])
            admit(clients, RING_SOCKET_ATTACH);
        else if (events[i].data.ptr == &clients->sockets[RING_SOCKET_FAREWELL])
            admit(clients, RING_SOCKET_FAREWELL);
        else
            drop(clients, events[i].data.ptr);
    }
    struct session_counts counts;
    if (!clients_count(clients, &counts))
        return -1;
    /* A client whose file was closed under it cannot wake a worker itself. */
    if (clients_pending(clients))
        loop_wake(clients->daemon->loop);
    return COLLECT_MS;
}

bool clients_pending(struct clients *clients)
{
    bool pending = false;
    pthread_mutex_lock(&clients->lock);
    list_for_each (link, &clients->attached)
        pending |= session_pending(session_at(link));
    pthread_mutex_unlock(&clients->lock);
    return pending;
}

/* Returns true if it started any request. */
bool clients_serve(struct clients *clients, struct fs_reader *reader)
{
    if (!arena_load(&clients->attached_count) || pthread_mutex_trylock(&clients->lock) != 0)
        return false;
    bool served = false;
    list_for_each (link, &clients->attached) {
        if (fs_reader_full(reader) || !session_serve(session_at(link), reader))
            continue;
        served = true;
        /* Hits are counted while the device works, once it has all of a batch's misses. */
        fs_reader_submit(reader);
        if (!session_pending(session_at(link)))
            session_collect(session_at(link), &clients->counts);
    }
    if (served)
        list_append(&clients->attached, list_pop(&clients->attached));
    pthread_mutex_unlock(&clients->lock);
    return served;
}

/* Tells every client to stop using the arena. The workers have stopped. */
void clients_dismiss(struct clients *clients)
{
    if (!clients)
        return;
    pthread_mutex_unlock(sign_of_life(clients));
    while (!list_empty(&clients->attached))
        drop(clients, container_of(list_pop(&clients->attached), struct client, link));
}

static void bid_farewell(int socket, int32_t status)
{
    send(socket, &status, sizeof(status), MSG_NOSIGNAL | MSG_DONTWAIT);
}

/* Tells those who wait for it how closing the image went. */
void clients_close(struct clients *clients, int status)
{
    if (!clients)
        return;
    while (!list_empty(&clients->mourners)) {
        struct client *client = container_of(list_pop(&clients->mourners), struct client, link);
        bid_farewell(client->socket, status);
        drop(clients, client);
    }
    for (unsigned i = 0; i < CLIENTS_MAX; i++) {
        int late = accept4(clients->sockets[RING_SOCKET_FAREWELL], NULL, NULL, SOCK_CLOEXEC);
        if (late < 0)
            break;
        bid_farewell(late, status);
        close(late);
    }
    int fds[] = {clients->epoll, clients->sockets[0], clients->sockets[1]};
    for (size_t i = 0; i < ARRAY_COUNT(fds); i++)
        if (fds[i] >= 0)
            close(fds[i]);
    free(clients);
}
