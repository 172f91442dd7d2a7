/* fsck.grainfs: its arguments, what it prints, and its exit status. */
#include "arguments.h"
#include "base/clock.h"
#include "base/size.h"
#include "base/util.h"
#include "store/check.h"
#include "store/pairing.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>

/* As fsck(8) defines them. */
enum {
    EXIT_CLEAN = 0,
    EXIT_REPAIRED = 1,
    EXIT_DAMAGED = 4,
    EXIT_FAILED = 8,
    EXIT_USAGE = 16
};

#define OPTION_SLOW 256
#define READER_GRACE_NS (1500 * NS_PER_MS)

static const char help[] =
    "Usage: fsck.grainfs [-n | -y | -p] [--slow PATH] IMAGE\n"
    "\n"
    "Checks a grainfs filesystem that is not mounted, and repairs it if asked.\n"
    "\n"
    "  -n             only report, and write nothing (the default)\n"
    "  -p, -a         repair, unless a repair would discard or guess something\n"
    "  -y             repair everything; inodes without a name go to lost+found\n"
    "  -f             accepted for fsck(8); the check is always a full one\n"
    "  --slow PATH    the image's slow device, if it has moved\n"
    "  -h, --help     show this text\n"
    "  -V, --version  show the version\n"
    "\n"
    "Exit status: 0 clean, 1 repaired, 4 damage is left, 8 could not run, 16 wrong usage.\n"
    "\n"
    "Example:\n"
    "  fsck.grainfs -n /ssd/tables.img\n";

struct request {
    const char *path, *slow;
    enum check_mode mode;
    bool mode_given;
};

static int set_mode(struct request *request, enum check_mode mode, struct error *error)
{
    if (request->mode_given && request->mode != mode)
        return error_set(error, -EINVAL, "give only one of -n, -y and -p");
    request->mode = mode;
    request->mode_given = true;
    return 0;
}

static int take(void *context, int option, const char *value, struct error *error)
{
    struct request *request = context;
    switch (option) {
    case 'n':
        return set_mode(request, CHECK_ONLY, error);
    case 'y':
        return set_mode(request, CHECK_REPAIR, error);
    case 'p':
    case 'a':
        return set_mode(request, CHECK_SAFE, error);
    case OPTION_SLOW:
        request->slow = value;
        return 0;
    case ARGUMENTS_OPERAND:
        request->path = value;
        return 0;
    default:
        return 0;
    }
}

static const struct option long_options[] = {
    {"slow", required_argument, NULL, OPTION_SLOW},
    ARGUMENTS_LAST_OPTIONS,
};

static const struct command command = {
    "fsck.grainfs", help, ARGUMENTS_LETTERS "nypaf", long_options, 1, take,
};

/* A read-only device shares its lock with read-only mounts, and those are mounts too. */
static int exclude_readers(struct device *device, struct error *error)
{
    uint64_t deadline = clock_ns() + READER_GRACE_NS;
    while (flock(device->fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK) {
        if (clock_ns() > deadline)
            return error_set(error, -EBUSY,
                             "%s is busy: it is mounted read-only or being read; unmount it first",
                             device->name);
        clock_sleep(10 * NS_PER_MS);
    }
    return 0;
}

static void print_finding(void *context, const struct check_finding *finding)
{
    const struct request *request = context;
    printf("%s: %s: %s (repair: %s)\n", request->path, finding->name, finding->text,
           finding->remedy);
}

static int check(struct request *request, struct check_result *result, struct error *error)
{
    struct device *device;
    bool reading = request->mode == CHECK_ONLY;
    int status = device_open(request->path, reading ? DEVICE_READ_ONLY : 0, &device, error);
    if (status < 0)
        return status;
    struct check_options options = {
        .mode = request->mode, .report = print_finding, .context = request};
    if (reading && !device_is_remote(request->path))
        status = exclude_readers(device, error);
    if (status == 0)
        status = pairing_open(device, request->slow, &options.slow, error);
    if (status == 0)
        status = check_device(device, &options, result, error);
    device_close(options.slow);
    device_close(device);
    return status;
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static int conclude(const struct request *request, const struct check_result *result)
{
    uint64_t findings = result->findings;
    if (findings > 0 && !result->repaired) {
        printf("%s: %" PRIu64 " problem%s found; %s\n", request->path, findings, plural(findings),
               request->mode == CHECK_REPAIR
                   ? "some could not be repaired: mount with -o ro and copy the files out"
                   : "run fsck.grainfs -y to repair");
        return EXIT_DAMAGED;
    }
    if (findings > 0)
        printf("%s: %" PRIu64 " problem%s repaired", request->path, findings, plural(findings));
    else
        printf("%s: clean", request->path);
    printf(", %" PRIu64 " inode%s, %s of %s used\n", result->inodes, plural(result->inodes),
           size_format(result->blocks_used * BLOCK_BYTES).text,
           size_format(result->blocks * BLOCK_BYTES).text);
    if (result->slow_blocks > 0)
        printf("%s: %s of %s used on the slow device\n", request->path,
               size_format(result->slow_blocks_used * BLOCK_BYTES).text,
               size_format(result->slow_blocks * BLOCK_BYTES).text);
    if (result->log_to_replay)
        printf("%s: not unmounted cleanly; the next mount replays its log\n", request->path);
    if (result->unlinked > 0)
        printf("%s: the next mount reclaims %" PRIu64 " deleted inode%s\n", request->path,
               result->unlinked, plural(result->unlinked));
    return findings > 0 ? EXIT_REPAIRED : EXIT_CLEAN;
}

int main(int argc, char **argv)
{
    struct request request = {.mode = CHECK_ONLY};
    int parsed = arguments_parse(&command, argc, argv, &request);
    if (parsed <= 0)
        return parsed < 0 ? EXIT_USAGE : EXIT_CLEAN;
    struct error error;
    struct check_result result = {0};
    if (check(&request, &result, &error) < 0) {
        fflush(stdout);
        fprintf(stderr, "fsck.grainfs: %s\n", error.text);
        return result.findings > 0 ? EXIT_FAILED | EXIT_DAMAGED : EXIT_FAILED;
    }
    return conclude(&request, &result);
}
