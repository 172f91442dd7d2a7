/* Scenarios with clients that misbehave, and users who may not attach. */
#include "scenario.h"

#include "base/clock.h"
#include "client/link.h"
#include "client/reader.h"

#include <grp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#define USER 60001
#define CLIENT_GROUP 60002 /* as test_library.py mounts with */

/* What everyone else must still be able to do. */
static void check_mount_works(grainfs_file *file, struct random *random)
{
    for (int round = 0; round < 4; round++)
        check_random_rows(file, 'a', random, 64);
    int fd = open(FILE_W, O_RDWR);
    uint64_t word = random_next(random), back;
    CHECK(pwrite(fd, &word, 8, 8) == 8 && fsync(fd) == 0);
    CHECK(pread(fd, &back, 8, 8) == 8 && back == word && close(fd) == 0);
}

/* Starts a child that runs until it is killed, and waits until it is attached. */
static pid_t start_client(void (*run)(struct random *), uint64_t seed)
{
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        run(&(struct random){seed});
    }
    await_sessions(2);
    return child;
}

static void kill_client(pid_t child)
{
    int status;
    CHECK(kill(child, SIGKILL) == 0 && waitpid(child, &status, 0) == child);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    await_sessions(1);
}

static void read_forever(struct random *random)
{
    grainfs_file *file = open_file(FILE_A, 0);
    for (;;)
        check_random_rows(file, 'a', random, 64);
}

static void stopped_and_killed_clients(void)
{
    grainfs_file *file = open_warm(FILE_A, 'a');
    struct random random = {1};
    for (unsigned round = 0; round < scaled(12); round++) {
        pid_t child = start_client(read_forever, round);
        for (int stops = 0; stops < 3; stops++) {
            clock_sleep(random_below(&random, 2 * NS_PER_MS));
            int status;
            CHECK(kill(child, SIGSTOP) == 0 && waitpid(child, &status, WUNTRACED) == child);
            CHECK(WIFSTOPPED(status));
            check_mount_works(file, &random);
            CHECK(kill(child, SIGCONT) == 0);
        }
        kill_client(child);
    }
    grainfs_close(file);
}

static struct reader open_reader(const char *path, int *fd)
{
    struct reader reader;
    *fd = open(path, O_RDONLY);
    CHECK(reader_open(&reader, *fd, 0));
    return reader;
}

/* Small values pass the daemon's first checks, and so reach the later ones. */
static uint64_t any_magnitude(struct random *random)
{
    return random_next(random) >> random_below(random, 64);
}

static void scribble_requests(struct ring_session *session, const struct reader *reader,
                              struct random *random)
{
    struct ring_lane *lane = &session->lanes[random_below(random, RING_LANES)];
    for (uint64_t count = random_below(random, 40); count--;) {
        struct ring_request *request = &lane->requests[lane->posted++ % RING_DEPTH];
        request->secret = count % 8 ? reader->secret : any_magnitude(random);
        request->slot = count % 7 ? reader->slot : (uint32_t)any_magnitude(random);
        request->offset = count % 3 ? random_below(random, ROWS) * ROW : -any_magnitude(random);
        request->size = count % 2 ? ROW : (uint32_t)any_magnitude(random);
        request->buffer = count % 4 ? 0 : (uint32_t)any_magnitude(random);
    }
    memset(lane->buffer, 0xee, 8 * KIB);
}

static void scribble_forever(struct random *random)
{
    int fd;
    struct reader reader = open_reader(FILE_A, &fd);
    struct ring_session *session = link_current(reader.link)->session;
    for (;;) {
        scribble_requests(session, &reader, random);
        struct ring_tally *tally = &session->tallies[random_below(random, RING_TALLIES)];
        for (int i = 0; i < 200; i++) {
            tally->log[tally->logged++ % RING_LOG_ENTRIES] = (uint32_t)any_magnitude(random);
            ((uint32_t *)session)[random_below(random, sizeof(*session) / 4)] =
                (uint32_t)any_magnitude(random);
        }
        tally->logged += (uint32_t)any_magnitude(random);
        session->tallies_used = (uint32_t)any_magnitude(random);
        session->pending = UINT32_MAX;
        ioctl(fd, RING_IOCTL_WAKE, 0);
    }
}

static void scribbling_client(void)
{
    grainfs_file *file = open_warm(FILE_A, 'a');
    struct random random = {1};
    for (unsigned round = 0; round < scaled(4); round++) {
        pid_t child = start_client(scribble_forever, round);
        for (int i = 0; i < 10; i++)
            check_mount_works(file, &random);
        kill_client(child);
    }
    for (uint64_t row = 0; row < ROWS; row++)
        check_row(file, 'a', row * ROW);
    grainfs_close(file);
}

static void *read_or_scribble(void *number)
{
    static atomic_bool done;
    struct ring_session *session = find_mapping("grainfs-session");
    while (number && !done)
        *(volatile uint64_t *)session->lanes[0].buffer = UINT64_MAX;
    if (number)
        return NULL;

    grainfs_file *file = open_file(FILE_W, 0);
    int fd = open(FILE_W, O_RDWR);
    for (uint64_t at = FILE_BYTES - BLOCK_BYTES; at > 3 * MIB / 2; at -= BLOCK_BYTES) {
        /* The daemon now has the row's start at once, and must wait for the rest. */
        uint64_t word = (uint64_t)'w' << 56 | at;
        char row[ROW];
        CHECK(pwrite(fd, &word, 8, (off_t)at) == 8 && grainfs_pread(file, row, ROW, at) == ROW);
        CHECK(pread(fd, row, ROW, (off_t)at) == ROW && holds(row, ROW, 'w', at));
    }
    done = true;
    grainfs_close(file);
    return NULL;
}

static void scribbled_buffer_is_not_cached(void)
{
    grainfs_close(open_warm(FILE_A, 'a'));
    run_threads(2, read_or_scribble);
    CHECK(statistic("fine", "items") > 100);
}

/* A stray write to the ring's counter leaves no read waiting for ever. */
static void damaged_ring_is_replaced(void)
{
    grainfs_file *file = open_warm(FILE_A, 'a');
    struct ring_session *session = find_mapping("grainfs-session");
    session->lanes[0].posted += 100000;
    check_row(file, 'a', MIB);
    served_lately();
    check_row(file, 'a', MIB / 2);
    CHECK_SERVED(1);
    grainfs_close(file);
}

static void arena_is_read_only(void)
{
    grainfs_file *file = open_warm(FILE_A, 'a');
    void *arena = find_mapping("grainfs-arena");
    CHECK(arena && mprotect(arena, BLOCK_BYTES, PROT_READ | PROT_WRITE) != 0 && errno == EACCES);
    grainfs_close(file);
}

static void wrong_tokens(void)
{
    int a, b;
    char row[ROW];
    struct reader reader = open_reader(FILE_A, &a), crossed = open_reader(FILE_B, &b);
    crossed.secret = reader.secret;
    CHECK(reader_pread(&crossed, b, row, ROW, 0) == READER_DECLINED);

    /* A token ends with the file's last descriptor, whoever has the slot next. */
    CHECK(reader_pread(&reader, a, row, ROW, 0) == ROW && close(a) == 0);
    for (int tries = 0; reader_size(&reader); tries++) {
        CHECK(tries < 30000);
        clock_sleep(NS_PER_MS);
    }
    struct reader heir = open_reader(FILE_W, &a);
    CHECK(heir.slot == reader.slot && reader_pread(&heir, a, row, ROW, 0) == ROW);
    CHECK(reader_pread(&reader, a, row, ROW, 0) == READER_DECLINED);
}

static void daemon_identity_is_checked(void)
{
    struct ring_token token;
    struct stat file;
    int fd = open(FILE_A, O_RDONLY);
    CHECK(ioctl(fd, RING_IOCTL_TOKEN, &token) == 0 && fstat(fd, &file) == 0);
    CHECK(!link_attach(link_get(&token, file.st_dev + 1)));
    token.owner++;
    CHECK(!link_attach(link_get(&token, file.st_dev)));
    CHECK(!find_mapping("grainfs-arena"));
}

/* Reads as an ordinary user. This process must not have attached, or the child would inherit it. */
static void check_user(gid_t group, gid_t further_group, bool admitted)
{
    served_lately();
    pid_t child = fork();
    if (child == 0) {
        CHECK(setgroups(1, &further_group) == 0 && setgid(group) == 0 && setuid(USER) == 0);
        grainfs_file *file;
        CHECK(grainfs_open(FILE_B, 0, &file) == -EACCES);
        struct random random = {1};
        check_random_rows(open_file(FILE_A, 0), 'a', &random, 64);
        CHECK(!!find_mapping("grainfs-arena") == admitted);
        CHECK(!!find_mapping("grainfs-session") == admitted);

        /* Leave to write to a file is not leave to read it. */
        struct ring_token token;
        CHECK(ioctl(open(FILE_W, O_WRONLY), RING_IOCTL_TOKEN, &token) == 0 && !token.secret);
        _exit(0);
    }
    check_child(child);
    CHECK_SERVED(admitted ? 64 : 0);
}

static void check_users(bool group_is_admitted)
{
    CHECK(chmod(FILE_B, 0600) == 0 && chmod(FILE_W, 0622) == 0);
    check_user(USER, USER, false);
    check_user(0, 0, false);
    check_user(CLIENT_GROUP, USER, group_is_admitted);
    check_user(USER, CLIENT_GROUP, group_is_admitted);
}

static void without_client_group(void)
{
    check_users(false);
}

static void with_client_group(void)
{
    check_users(true);
}

const struct scenario isolation_scenarios[] = {
    {"stopped_and_killed_clients", stopped_and_killed_clients},
    {"scribbling_client", scribbling_client},
    {"scribbled_buffer_is_not_cached", scribbled_buffer_is_not_cached},
    {"damaged_ring_is_replaced", damaged_ring_is_replaced},
    {"arena_is_read_only", arena_is_read_only},
    {"wrong_tokens", wrong_tokens},
    {"daemon_identity_is_checked", daemon_identity_is_checked},
    {"without_client_group", without_client_group},
    {"with_client_group", with_client_group},
    {0},
};
