/* grainfs hint. */
#include "base/hint.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/size.h"
#include "bench/progress.h"
#include "cache/ring.h"
#include "cli/cli.h"
#include "client/handle.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define POLL_MICROSECONDS 10000

/* Where there is no terminal to draw on, a line is printed this often. */
#define LINE_INTERVAL (2 * NS_PER_S)

static const char HELP[] =
    "Usage: grainfs hint VERB FILE [OFFSET LENGTH] [--wait] [--quiet]\n\n"
    "Tells grainfs what will become of a file, or of LENGTH bytes of it from OFFSET.\n"
    "A LENGTH of 0 reaches the end, but retire refuses it.\n\n"
    "  will-read    bring it into memory and onto the fast tier, in the background\n"
    "  will-write   the same, and keep what is written to it in memory for a while\n"
    "  will-use     both\n"
    "  archive      make it the first to leave when room is needed\n"
    "  retire       DESTROY it: it reads as zeros from now on. Needs write permission.\n\n"
    "  -w, --wait    return only once it has been brought up, and show the progress\n"
    "  -q, --quiet   show no progress\n\n"
    "Example:\n"
    "  grainfs hint --wait will-read /mnt/data/users.bin 0 512M\n";

struct request {
    struct hint hint;
    const char *path;
    bool wait, quiet;
};

static int fail(const struct request *request, int code, struct error *error)
{
    const char *remedy = "";
    if (code == -EACCES && request->hint.verb == HINT_RETIRE)
        remedy = "; retire needs permission to read and write the file";
    else if (code == -EAGAIN)
        remedy = "; too many hints are waiting, so try again";
    else if (code == -ENOTTY)
        remedy = "; the mount's daemon is too old for hints, so mount it again";
    else if (code == -EISDIR)
        remedy = "; give a hint for each file in it";
    return error_set(error, code, "%s: %s%s", request->path, error_name(code), remedy);
}

static int ask(const grainfs_file *file, struct ring_progress *progress)
{
    return ioctl(file->fd, RING_IOCTL_PROGRESS, progress) == 0 ? 0 : error_errno();
}

/* Returns 0 once nothing is pending, with the daemon's last answer in `now`. */
static int await(const struct request *request, const grainfs_file *file, struct ring_progress *now)
{
    struct progress bar;
    progress_start(&bar);
    bar.terminal &= !request->quiet;
    uint64_t total = 0, line_due = clock_ns() + LINE_INTERVAL;
    int result;
    while ((result = ask(file, now)) == 0 && now->pending) {
        total = max_u64(total, now->pending);
        double done = 1 - (double)now->pending / (double)total;
        snprintf(bar.label, sizeof(bar.label), "%s to go", size_format(now->pending).text);
        if ((result = progress_step(&bar, done, NULL)) != 0)
            break;
        if (!bar.terminal && !request->quiet && clock_ns() >= line_due) {
            fprintf(stderr, "%.0f%%, %s\n", 100 * done, bar.label);
            line_due = clock_ns() + LINE_INTERVAL;
        }
        usleep(POLL_MICROSECONDS);
    }
    progress_finish(&bar);
    return result;
}

static int give(const struct request *request, grainfs_file *file, struct error *error)
{
    const struct hint *hint = &request->hint;
    struct stat info;
    if (fstat(file->fd, &info) != 0 || !S_ISREG(info.st_mode) || !reader_on_grainfs(file->fd))
        return error_set(error, -ENOTSUP, "%s: not a regular file on a grainfs mount",
                         request->path);
    struct ring_progress before = {0}, after;
    int result = ask(file, &before);
    if (result == 0)
        result = grainfs_hint(file, (enum grainfs_hint)hint->verb, hint->offset, hint->length);
    if (result != 0)
        return fail(request, result, error);
    if (!request->wait || hint->verb == HINT_ARCHIVE || hint->verb == HINT_RETIRE)
        return 0;

    result = await(request, file, &after);
    if (result != 0)
        return fail(request, result, error);
    if (after.failures != before.failures)
        return error_set(error, -EIO, "%s: some of it could not be read; see the daemon's log",
                         request->path);
    uint64_t length = (uint64_t)info.st_size - min_u64(info.st_size, hint->offset);
    length = hint->length ? min_u64(length, hint->length) : length;
    if (length > after.room)
        log_warning("%s: the cache has room for only the first %s of %s", request->path,
                    size_format(after.room).text, size_format(length).text);
    else if (!request->quiet)
        fprintf(stderr, "100%%, %s brought up\n", size_format(length).text);
    return 0;
}

int cli_hint(int argc, char **argv)
{
    static const struct option words[] = {{"wait", no_argument, NULL, 'w'},
                                          {"quiet", no_argument, NULL, 'q'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    struct request request = {0};
    for (int option; (option = getopt_long(argc, argv, ":wqh", words, NULL)) != -1;) {
        if (option == 'h')
            return fputs(HELP, stdout) < 0;
        if (option != 'w' && option != 'q')
            return cli_bad_option("hint", option, argv);
        *(option == 'w' ? &request.wait : &request.quiet) = true;
    }
    int count = argc - optind;
    argv += optind;
    if (count != 2 && count != 4)
        return cli_usage("hint", "give a verb and a file, and perhaps an offset and a length");
    struct error error;
    if (hint_parse(argv[0], argv[2], count == 4 ? argv[3] : NULL, &request.hint, &error) != 0)
        return cli_usage("hint", "%s", error.text);
    request.path = argv[1];

    grainfs_file *file;
    int result = grainfs_open(request.path, 0, &file);
    result = result == 0 ? give(&request, file, &error) : fail(&request, result, &error);
    grainfs_close(file);
    return result == 0 ? CLI_OK : cli_fail(&error);
}
