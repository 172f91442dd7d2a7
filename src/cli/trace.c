/* grainfs trace. */
#include "base/clock.h"
#include "base/hash.h"
#include "base/size.h"
#include "bench/layout.h"
#include "cli/cli.h"
#include "daemon/mounts.h"
#include "daemon/tap.h"

#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define PAUSE (2 * NS_PER_MS)

/* After the end, what is still waiting in the daemon is fetched for at most this many batches. */
#define LAST_BATCHES 300

static const char HELP[] =
    "Usage: grainfs trace DIR [-o FILE] [--seconds S] [--count N]\n\n"
    "Records the reads and writes of the mount that holds DIR as op,offset,size lines, until\n"
    "Ctrl-C. Files are laid end to end. In-process reads are recorded too, and are slower\n"
    "meanwhile. Only root and the mount's owner may record.\n\n"
    "  -o, --output FILE   instead of standard output; it must not be on that mount\n"
    "  --seconds S         stop after so long\n"
    "  --count N           stop after so many requests\n\n"
    "Example:\n"
    "  grainfs trace /mnt/data --seconds 600 -o day.csv\n"
    "  grainfs sim day.csv --cache-size 256M,1G,4G\n";

struct recorder {
    const char *directory, *path;
    double seconds;
    uint64_t left; /* requests */
    int root;
    FILE *out;
    struct layout layout;
    struct tap_batch batch;
};

static volatile sig_atomic_t told_to_stop;

static void note_signal(int number)
{
    told_to_stop = number;
}

static const char *explain(int result)
{
    switch (result) {
    case -EBUSY:
        return "another grainfs trace is recording it";
    case -EPERM:
        return "only root and the mount's owner may";
    case -ETIMEDOUT:
        return "this command stood still for too long, and the daemon stopped recording";
    case -ENOTTY:
        return "its daemon is too old; mount it again";
    case -ENOTCONN:
    case -ECONNABORTED:
        return "its daemon has stopped";
    default:
        return error_name(result);
    }
}

static int take_batch(struct recorder *recorder, struct error *error)
{
    int result = ioctl(recorder->root, TAP_IOCTL_TAKE, &recorder->batch) == 0 ? 0 : error_errno();
    if (result != 0)
        return error_set(error, result, "%s: cannot record: %s", recorder->directory,
                         explain(result));
    recorder->batch.started = true;
    return 0;
}

static int write_failure(const struct recorder *recorder, struct error *error)
{
    return error_set(error, error_errno(), "%s: cannot write the trace: %s",
                     recorder->path ? recorder->path : "standard output",
                     error_name(error_errno()));
}

static int write_batch(struct recorder *recorder, struct error *error)
{
    for (uint32_t i = 0; i < recorder->batch.count && i < TAP_RECORDS && recorder->left; i++) {
        struct fs_record *record = &recorder->batch.records[i];
        if (layout_place(&recorder->layout, record->ino, record->file_size, &record->offset) != 0)
            return error_set(error, -ENOMEM, "out of memory");
        fprintf(recorder->out, "%c,%" PRIu64 ",%" PRIu32 "\n", record->write ? 'w' : 'r',
                record->offset, record->size);
        recorder->left--;
    }
    return fflush(recorder->out) == 0 ? 0 : write_failure(recorder, error);
}

/* The first batch has been taken. */
static int record(struct recorder *recorder, struct error *error)
{
    uint64_t began = clock_ns();
    fputs("op,offset,size\n", recorder->out);
    int result = write_batch(recorder, error);
    for (unsigned last = 0; result == 0 && recorder->left && last < LAST_BATCHES;) {
        bool drained = recorder->batch.count < TAP_RECORDS;
        if (drained && last)
            break;
        if (drained)
            clock_sleep(PAUSE);
        last += told_to_stop || (double)(clock_ns() - began) > recorder->seconds * NS_PER_S;
        result = take_batch(recorder, error);
        if (result == 0)
            result = write_batch(recorder, error);
    }
    if (result == 0 && recorder->batch.lost)
        return error_set(error, -ENOBUFS,
                         "the trace lacks %" PRIu64
                         " requests, which came faster than it could be written",
                         recorder->batch.lost);
    return result;
}

/* Writing the trace to the mount would be recorded in turn, without end. */
static int open_output(struct recorder *recorder, dev_t mount, struct error *error)
{
    int fd =
        recorder->path ? open(recorder->path, O_WRONLY | O_CREAT | O_CLOEXEC, 0666) : STDOUT_FILENO;
    struct stat info;
    if (fd < 0 || fstat(fd, &info) != 0)
        return write_failure(recorder, error);
    recorder->out = recorder->path ? fdopen(fd, "w") : stdout;
    if (info.st_dev == mount)
        return error_set(error, -EINVAL, "%s: write the trace to another filesystem than this one",
                         recorder->directory);
    bool stale = recorder->path && S_ISREG(info.st_mode);
    return !recorder->out || (stale && ftruncate(fd, 0) != 0) ? write_failure(recorder, error) : 0;
}

static int run(struct recorder *recorder, struct error *error)
{
    struct mount_entry mount;
    int result = mounts_find_above(recorder->directory, &mount, error);
    if (result != 0)
        return result;
    recorder->root = open(mount.directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (recorder->root < 0)
        return error_set(error, error_errno(), "%s: %s", mount.directory, explain(error_errno()));
    struct sigaction stop = {.sa_handler = note_signal, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &stop, NULL);
    sigaction(SIGTERM, &stop, NULL);

    recorder->batch.listener = hash_pair(clock_ns(), (uint64_t)getpid());
    result = take_batch(recorder, error);
    if (result == 0)
        result = open_output(recorder, mount.device, error);
    if (result == 0)
        result = record(recorder, error);
    ioctl(recorder->root, TAP_IOCTL_STOP, &recorder->batch.listener);
    close(recorder->root);
    layout_clear(&recorder->layout);
    if (recorder->path && recorder->out && fclose(recorder->out) != 0 && result == 0)
        result = write_failure(recorder, error);
    return result;
}

int cli_trace(int argc, char **argv)
{
    static const struct option WORDS[] = {{"output", required_argument, NULL, 'o'},
                                          {"seconds", required_argument, NULL, 's'},
                                          {"count", required_argument, NULL, 'n'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    struct recorder recorder = {.seconds = INFINITY, .left = UINT64_MAX};
    struct error error;
    for (int option; (option = getopt_long(argc, argv, ":ho:", WORDS, NULL)) != -1;) {
        if (option == 'h')
            return fputs(HELP, stdout) < 0;
        if (option == '?' || option == ':')
            return cli_bad_option("trace", option, argv);
        if (option == 'o')
            recorder.path = optarg;
        if (option == 's' && real_parse(optarg, 1e9, &recorder.seconds, &error) != 0)
            return cli_usage("trace", "--seconds: %s", error.text);
        if (option == 'n' && count_parse(optarg, 1, UINT64_MAX, &recorder.left, &error) != 0)
            return cli_usage("trace", "--count: %s", error.text);
    }
    if (argc - optind != 1)
        return cli_usage("trace", "give one directory");
    recorder.directory = argv[optind];
    return run(&recorder, &error) == 0 ? CLI_OK : cli_fail(&error);
}
