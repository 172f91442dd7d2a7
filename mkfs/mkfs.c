/* mkfs.grainfs: its arguments and what it prints. */
#include "arguments.h"
#include "base/size.h"
#include "store/space.h"
#include "target.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

enum {
    EXIT_DONE,
    EXIT_FAILED,
    EXIT_USAGE
};
enum {
    OPTION_META_SIZE = 256,
    OPTION_SPARSE,
    OPTION_SLOW,
    OPTION_SLOW_SIZE,
    OPTION_CHUNK_SIZE
};

static const char help[] =
    "Usage: mkfs.grainfs [-f] [-L LABEL] [--meta-size SIZE] [--sparse]\n"
    "                    [--slow PATH [--slow-size SIZE] [--chunk-size SIZE]] IMAGE [SIZE]\n"
    "\n"
    "Makes an empty grainfs filesystem in a file, on a block device or in rbd:POOL/NAME.\n"
    "With SIZE, a file or RBD image is created or resized; without it, the filesystem fills\n"
    "IMAGE. Sizes are powers of 1024 (64M, 1.5G), and an image takes from 4M to 128T.\n"
    "\n"
    "  -f, --force            overwrite IMAGE and the slow device even if they hold data\n"
    "  -L, --label LABEL      a name of up to 63 bytes\n"
    "      --meta-size SIZE   room for names, inodes, extents and extended attributes\n"
    "                         (default: 2.2% of the image, enough for a file per 16K)\n"
    "      --sparse           take the host's disk space only as it is used\n"
    "      --slow PATH        a second, slower file or device; capacity is the sum\n"
    "      --slow-size SIZE   create or resize it (default: fill it)\n"
    "      --chunk-size SIZE  what moves between the two: a power of two from 64K to 64M\n"
    "                         (default: 256K, and more above 512G in all)\n"
    "  -h, --help             show this text\n"
    "  -V, --version          show the version\n"
    "\n"
    "Example:\n"
    "  mkfs.grainfs -L tables /ssd/tables.img 64G\n"
    "  mkfs.grainfs --slow /hdd/graph.slow --slow-size 4T /ssd/graph.img 256G\n"
    "  grainfs mount /ssd/tables.img /mnt/tables\n";

struct request {
    struct target target;
    struct format_options format;
};

static int take(void *context, int option, const char *value, struct error *error)
{
    struct request *request = context;
    switch (option) {
    case 'f':
        request->target.force = true;
        return 0;
    case 'L':
        request->format.label = value;
        return 0;
    case OPTION_META_SIZE:
        return size_parse_positive("--meta-size", value, &request->format.meta_size, error);
    case OPTION_SPARSE:
        request->target.sparse = true;
        return 0;
    case OPTION_SLOW:
        request->target.slow = value;
        return value[0] ? 0 : error_set(error, -EINVAL, "--slow needs a path");
    case OPTION_SLOW_SIZE:
        return size_parse_positive("--slow-size", value, &request->format.slow_size, error);
    case OPTION_CHUNK_SIZE:
        return size_parse_positive("--chunk-size", value, &request->format.chunk_size, error);
    case ARGUMENTS_OPERAND:
        /* Operands come after all options. */
        if (!request->target.slow && (request->format.slow_size || request->format.chunk_size))
            return error_set(error, -EINVAL, "%s needs --slow",
                             request->format.slow_size ? "--slow-size" : "--chunk-size");
        request->target.path = value;
        return 0;
    default:
        return size_parse_positive("size", value, &request->format.size, error);
    }
}

static const struct option long_options[] = {
    {"force", no_argument, NULL, 'f'},
    {"label", required_argument, NULL, 'L'},
    {"meta-size", required_argument, NULL, OPTION_META_SIZE},
    {"sparse", no_argument, NULL, OPTION_SPARSE},
    {"slow", required_argument, NULL, OPTION_SLOW},
    {"slow-size", required_argument, NULL, OPTION_SLOW_SIZE},
    {"chunk-size", required_argument, NULL, OPTION_CHUNK_SIZE},
    ARGUMENTS_LAST_OPTIONS,
};

static const struct command command = {
    "mkfs.grainfs", help, ARGUMENTS_LETTERS "fL:", long_options, 2, take,
};

static void print_summary(const char *path, const struct superblock *super)
{
    struct space space;
    struct store_usage usage;
    space_init(&space, super);
    space_usage(&space, &usage);
    space_destroy(&space);
    printf("%s: %s", path, size_format(super->blocks * BLOCK_BYTES).text);
    if (superblock_tiered(super))
        printf(" and a slow tier of %s in chunks of %s",
               size_format(super->slow_blocks * BLOCK_BYTES).text,
               size_format(super->chunk_blocks * BLOCK_BYTES).text);
    printf(", with %s for data and metadata room for about %" PRIu64 " files\nUUID ",
           size_format(usage.blocks * BLOCK_BYTES).text, usage.inodes_free);
    for (size_t i = 0; i < sizeof(super->uuid); i++)
        printf("%s%02x", i >= 4 && i <= 10 && i % 2 == 0 ? "-" : "", super->uuid[i]);
    printf("%s%s\n", super->label[0] ? ", label " : "", super->label);
}

int main(int argc, char **argv)
{
    struct request request = {.format = {.uid = geteuid(), .gid = getegid()}};
    int parsed = arguments_parse(&command, argc, argv, &request);
    if (parsed <= 0)
        return parsed < 0 ? EXIT_USAGE : EXIT_DONE;
    /* A limit on file size should be an error that we clean up after, not our death. */
    signal(SIGXFSZ, SIG_IGN);
    struct superblock super;
    struct error error;
    if (target_format(&request.target, &request.format, &super, &error) < 0) {
        fprintf(stderr, "mkfs.grainfs: %s\n", error.text);
        return EXIT_FAILED;
    }
    print_summary(request.target.path, &super);
    return EXIT_DONE;
}
