/* mkfs.grainfs: its arguments and what it prints. */
#include "base/size.h"
#include "store/space.h"
#include "target.h"

#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    EXIT_DONE,
    EXIT_FAILED,
    EXIT_USAGE
};
enum {
    OPTION_META_SIZE = 256,
    OPTION_SPARSE
};

static const char help[] =
    "Usage: mkfs.grainfs [-f] [-L LABEL] [--meta-size SIZE] [--sparse] IMAGE [SIZE]\n"
    "\n"
    "Makes an empty grainfs filesystem in a file or on a block device. With SIZE, a file is\n"
    "created or resized; without it, the filesystem fills IMAGE. Sizes are powers of 1024\n"
    "(64M, 1.5G), and an image takes from 4M to 128T.\n"
    "\n"
    "  -f, --force           overwrite IMAGE even if it holds data\n"
    "  -L, --label LABEL     a name of up to 63 bytes\n"
    "      --meta-size SIZE  room for names, inodes, extents and extended attributes\n"
    "                        (default: 2.2% of the image, enough for a file per 16K)\n"
    "      --sparse          take the host's disk space only as it is used\n"
    "  -h, --help            show this text\n"
    "  -V, --version         show the version\n"
    "\n"
    "Example:\n"
    "  mkfs.grainfs -L tables /ssd/tables.img 64G\n"
    "  grainfs mount /ssd/tables.img /mnt/tables\n";

struct request {
    struct target target;
    struct format_options format;
    const char *answer; /* to print in place of formatting */
};

static int parse_size(const char *what, const char *text, uint64_t *size, struct error *error)
{
    int status = size_parse(text, size, error);
    if (status == 0 && *size == 0)
        status = error_set(error, -EINVAL, "'%s' is too small", text);
    if (status < 0)
        error_prefix(error, what);
    return status;
}

static int parse_option(int option, const char *word, struct request *request, struct error *error)
{
    switch (option) {
    case 'f':
        request->target.force = true;
        return 0;
    case 'L':
        request->format.label = optarg;
        return 0;
    case OPTION_META_SIZE:
        return parse_size("--meta-size", optarg, &request->format.meta_size, error);
    case OPTION_SPARSE:
        request->target.sparse = true;
        return 0;
    case 'h':
        request->answer = help;
        return 0;
    case 'V':
        request->answer = "mkfs.grainfs " GRAINFS_VERSION "\n";
        return 0;
    case ':':
        return error_set(error, -EINVAL, "%s needs a value", word);
    default:
        if (optopt > 0 && strncmp(word, "--", 2) != 0)
            return error_set(error, -EINVAL, "unknown option -%c", optopt);
        return error_set(error, -EINVAL, "unknown option %s", word);
    }
}

static int parse(int argc, char **argv, struct request *request, struct error *error)
{
    static const struct option options[] = {
        {"force", no_argument, NULL, 'f'},
        {"label", required_argument, NULL, 'L'},
        {"meta-size", required_argument, NULL, OPTION_META_SIZE},
        {"sparse", no_argument, NULL, OPTION_SPARSE},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    for (int option; (option = getopt_long(argc, argv, ":fL:hV", options, NULL)) != -1;) {
        int status = parse_option(option, argv[optind - 1], request, error);
        if (status < 0 || request->answer)
            return status;
    }
    if (optind == argc)
        return error_set(error, -EINVAL, "no image given");
    if (argc - optind > 2)
        return error_set(error, -EINVAL, "unexpected argument '%s'", argv[optind + 2]);
    request->target.path = argv[optind];
    if (argc - optind == 1)
        return 0;
    return parse_size("size", argv[optind + 1], &request->format.size, error);
}

static void print_summary(const char *path, const struct superblock *super)
{
    struct space space;
    struct store_usage usage;
    space_init(&space, super);
    space_usage(&space, &usage);
    space_destroy(&space);
    printf("%s: %s, with %s for data and metadata room for about %" PRIu64 " files\nUUID ", path,
           size_format(super->blocks * BLOCK_BYTES).text,
           size_format(usage.blocks * BLOCK_BYTES).text, usage.inodes_free);
    for (size_t i = 0; i < sizeof(super->uuid); i++)
        printf("%s%02x", i >= 4 && i <= 10 && i % 2 == 0 ? "-" : "", super->uuid[i]);
    printf("%s%s\n", super->label[0] ? ", label " : "", super->label);
}

int main(int argc, char **argv)
{
    struct request request = {.format = {.uid = geteuid(), .gid = getegid()}};
    struct error error;
    if (parse(argc, argv, &request, &error) < 0) {
        fprintf(stderr, "mkfs.grainfs: %s; see mkfs.grainfs --help\n", error.text);
        return EXIT_USAGE;
    }
    if (request.answer) {
        fputs(request.answer, stdout);
        return EXIT_DONE;
    }
    /* A limit on file size should be an error that we clean up after, not our death. */
    signal(SIGXFSZ, SIG_IGN);
    struct superblock super;
    if (target_format(&request.target, &request.format, &super, &error) < 0) {
        fprintf(stderr, "mkfs.grainfs: %s\n", error.text);
        return EXIT_FAILED;
    }
    print_summary(request.target.path, &super);
    return EXIT_DONE;
}
