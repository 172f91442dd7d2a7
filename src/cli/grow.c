/* grainfs grow. */
#include "store/grow.h"

#include "base/size.h"
#include "cli/cli.h"
#include "device/extend.h"
#include "store/pairing.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

static const char HELP[] =
    "Usage: grainfs grow IMAGE [SIZE] [--meta-size SIZE] [--slow-size SIZE] [--slow PATH]\n"
    "                    [--sparse]\n\n"
    "Enlarges an unmounted image to SIZE, metadata room included. A file or an RBD image is\n"
    "extended as needed. With no size of any kind, the filesystem fills its devices. After a\n"
    "crash the image is either as it was or grown.\n\n"
    "  --meta-size SIZE  the whole room for names, inodes, extents and extended attributes\n"
    "                    (default: the added space gets the share that mkfs.grainfs gives)\n"
    "  --slow-size SIZE  the new size of the slow device\n"
    "  --slow PATH       where the slow device is, if it has moved\n"
    "  --sparse          take the host's disk space only as it is used, as a sparse file will\n\n"
    "Examples:\n"
    "  grainfs grow /ssd/tables.img 200G\n"
    "  lvextend -L +1T /dev/ssd/graph && grainfs grow /dev/ssd/graph\n";

enum {
    OPTION_META_SIZE = 256,
    OPTION_SLOW_SIZE,
    OPTION_SLOW,
    OPTION_SPARSE,
};

struct request {
    const char *image, *slow;
    struct grow_options options;
};

static int take(struct request *request, int option, struct error *error)
{
    switch (option) {
    case OPTION_META_SIZE:
        return size_parse_positive("--meta-size", optarg, &request->options.meta_size, error);
    case OPTION_SLOW_SIZE:
        return size_parse_positive("--slow-size", optarg, &request->options.slow_size, error);
    case OPTION_SLOW:
        request->slow = optarg;
        return optarg[0] ? 0 : error_set(error, -EINVAL, "--slow needs a path");
    default:
        request->options.sparse = true;
        return 0;
    }
}

static void print_change(const char *what, uint64_t before, uint64_t after)
{
    printf("%-13s%s", what, size_format(after * BLOCK_BYTES).text);
    if (after != before)
        printf(", from %s", size_format(before * BLOCK_BYTES).text);
}

static void print_summary(const char *image, const struct grow_result *result)
{
    const struct superblock *before = &result->before, *after = &result->after;
    printf("%s %s\n", image, result->grown ? "has grown" : "is that large already");
    print_change("size", before->blocks, after->blocks);
    if (superblock_tiered(after)) {
        putchar('\n');
        print_change("slow size", before->slow_blocks, after->slow_blocks);
    }
    putchar('\n');
    print_change("data", superblock_data_blocks(before), superblock_data_blocks(after));
    putchar('\n');
    print_change("metadata", superblock_database_pages(before), superblock_database_pages(after));
    printf(", with room for about %" PRIu64 " more files\n", result->inodes_free);
}

static int grow(struct request *request)
{
    struct grow_options *options = &request->options;
    struct device *device = NULL;
    struct grow_result result;
    struct error error;
    int status = device_open(request->image, 0, &device, &error);
    if (status == 0)
        status = pairing_open(device, request->slow, &options->slow, &error);
    if (status == 0)
        status = grow_device(device, options, &result, &error);
    /* Unlike a volume, a file is seldom enlarged beforehand: the size was forgotten. */
    bool forgotten = status == 0 && !result.grown && device_is_file(device) && !options->size &&
                     !options->slow_size && !options->meta_size;
    device_close(options->slow);
    device_close(device);
    if (status != 0)
        return cli_fail(&error);
    if (forgotten)
        return cli_usage("grow", "%s fills its file already, so give a size", request->image);
    print_summary(request->image, &result);
    return CLI_OK;
}

int cli_grow(int argc, char **argv)
{
    static const struct option words[] = {{"meta-size", required_argument, NULL, OPTION_META_SIZE},
                                          {"slow-size", required_argument, NULL, OPTION_SLOW_SIZE},
                                          {"slow", required_argument, NULL, OPTION_SLOW},
                                          {"sparse", no_argument, NULL, OPTION_SPARSE},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    struct request request = {0};
    struct error error;
    for (int option; (option = getopt_long(argc, argv, ":h", words, NULL)) != -1;) {
        if (option == 'h')
            return fputs(HELP, stdout) < 0;
        if (option == '?' || option == ':')
            return cli_bad_option("grow", option, argv);
        if (take(&request, option, &error) != 0)
            return cli_usage("grow", "%s", error.text);
    }
    if (argc - optind < 1 || argc - optind > 2)
        return cli_usage("grow", "give an image and its new size");
    request.image = argv[optind];
    if (argv[optind + 1] &&
        size_parse_positive("size", argv[optind + 1], &request.options.size, &error) != 0)
        return cli_usage("grow", "%s", error.text);
    /* A limit on file size should be an error that we clean up after, not our death. */
    signal(SIGXFSZ, SIG_IGN);
    return grow(&request);
}
