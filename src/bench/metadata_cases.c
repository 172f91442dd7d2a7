#include "bench/metadata_cases.h"

#include "base/clock.h"
#include "base/random.h"
#include "base/util.h"
#include "bench/content.h"
#include "bench/distribution.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define DATA_NAME "data"

enum {
    DEFAULT_READS = 20000,
    READ_BYTES = 128,
    READS_AT_ONCE = 256,
    SPARSE_BLOCKS = 4096,
    SMALL_MEDIAN = 2048,
    SMALL_LIMIT = 64 * 1024,
};

/* `count` files, in directories of `width` each. */
struct tree {
    struct trial *trial;
    uint64_t count, width;
    const char *content; /* SMALL_LIMIT bytes from which files are filled, or NULL for empty ones */
    char name[48];       /* of the entry last worked on */
};

/* Returns how many operations it did, or -errno. */
typedef int tree_step(struct tree *tree, uint64_t index);

static void name_directory(struct tree *tree, uint64_t file)
{
    snprintf(tree->name, sizeof(tree->name), "d%" PRIu64, file / tree->width);
}

/* Hashed names arrive in no order that an index could gain from. */
static void name_file(struct tree *tree, uint64_t file)
{
    snprintf(tree->name, sizeof(tree->name), "d%" PRIu64 "/%016" PRIx64, file / tree->width,
             hash_pair(tree->trial->options->seed, file));
}

static size_t size_of(const struct tree *tree, uint64_t file)
{
    struct random random = {hash_pair(tree->trial->options->seed, file)};
    return tree->content ? lognormal_draw(&random, SMALL_MEDIAN, SMALL_LIMIT) : 0;
}

/* What tar does for a member. */
static int fill_file(const struct tree *tree, int fd, size_t size)
{
    static const struct timespec TIMES[2] = {{.tv_nsec = UTIME_OMIT}, {.tv_sec = 1000000000}};
    ssize_t moved = write(fd, tree->content, size);
    if (moved != (ssize_t)size)
        return moved < 0 ? error_errno() : -ENOSPC;
    return futimens(fd, TIMES) || fchmod(fd, 0644) ? error_errno() : 0;
}

static int create_step(struct tree *tree, uint64_t file)
{
    int dir = tree->trial->scratch->fd;
    if (file % tree->width == 0) {
        name_directory(tree, file);
        if (mkdirat(dir, tree->name, 0700))
            return error_errno();
    }
    name_file(tree, file);
    int fd = openat(dir, tree->name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return error_errno();
    int rc = tree->content ? fill_file(tree, fd, size_of(tree, file)) : 0;
    if (close(fd) && !rc)
        rc = error_errno();
    return rc ? rc : 1;
}

static int stat_step(struct tree *tree, uint64_t index)
{
    struct stat status;
    name_file(tree, scatter(index, tree->count, tree->trial->options->seed));
    return fstatat(tree->trial->scratch->fd, tree->name, &status, 0) ? error_errno() : 1;
}

static int list_step(struct tree *tree, uint64_t directory)
{
    name_directory(tree, directory * tree->width);
    int fd = openat(tree->trial->scratch->fd, tree->name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *listing = fd < 0 ? NULL : fdopendir(fd);
    if (!listing) {
        int rc = error_errno();
        if (fd >= 0)
            close(fd);
        return rc;
    }
    uint64_t found = 0;
    for (const struct dirent *entry; (entry = readdir(listing));)
        found += entry->d_name[0] != '.';
    closedir(listing);
    return found == min_u64(tree->width, tree->count - directory * tree->width) ? (int)found
                                                                                : -EILSEQ;
}

static int verify_step(struct tree *tree, uint64_t file)
{
    char data[SMALL_LIMIT + 1];
    name_file(tree, file);
    int fd = openat(tree->trial->scratch->fd, tree->name, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return error_errno();
    ssize_t got = read(fd, data, sizeof(data));
    int rc = got < 0 ? error_errno() : 1;
    close(fd);
    if (got >= 0 && ((size_t)got != size_of(tree, file) || memcmp(data, tree->content, got) != 0))
        return -EILSEQ;
    return rc;
}

static int unlink_step(struct tree *tree, uint64_t file)
{
    int dir = tree->trial->scratch->fd;
    name_file(tree, file);
    if (unlinkat(dir, tree->name, 0))
        return error_errno();
    if ((file + 1) % tree->width && file + 1 < tree->count)
        return 1;
    name_directory(tree, file);
    return unlinkat(dir, tree->name, AT_REMOVEDIR) ? error_errno() : 1;
}

static int time_steps(struct tree *tree, const char *verb, tree_step *step, uint64_t count,
                      double *ns, struct error *error)
{
    struct trial *trial = tree->trial;
    progress_label(trial->progress, "%" PRIu64 " files: %s", tree->count, verb);
    uint64_t done = 0, start = clock_ns();
    for (uint64_t i = 0; i < count; i++) {
        int rc = step(tree, i);
        if (rc == -EILSEQ)
            return error_set(error, rc, "%s/%s does not hold what was put in it",
                             trial->scratch->path, tree->name);
        if (rc < 0)
            return scratch_fail(trial->scratch, verb, tree->name, rc, error);
        done += (unsigned)rc;
        if (progress_step(trial->progress, (double)i / (double)count, error))
            return -EINTR;
    }
    *ns = (double)(clock_ns() - start) / (double)done;
    return 0;
}

static uint64_t reads_of(const struct trial *trial)
{
    return trial->options->reads ? trial->options->reads : DEFAULT_READS;
}

static int run_files(struct trial *trial, uint64_t width, struct error *error)
{
    struct tree tree = {.trial = trial, .count = trial->size, .width = width};
    int rc = time_steps(&tree, "create", create_step, tree.count, &trial->ns[0], error);
    if (!rc)
        rc = time_steps(&tree, "stat", stat_step, min_u64(tree.count, reads_of(trial)),
                        &trial->ns[1], error);
    if (!rc)
        rc = time_steps(&tree, "list", list_step, div_up(tree.count, width), &trial->ns[2], error);
    if (!rc)
        rc = time_steps(&tree, "unlink", unlink_step, tree.count, &trial->ns[3], error);
    return rc;
}

static int run_spread(struct trial *trial, struct error *error)
{
    return run_files(trial, 1000, error);
}

static int run_flat(struct trial *trial, struct error *error)
{
    return run_files(trial, trial->size, error);
}

static int run_unpack(struct trial *trial, struct error *error)
{
    char content[SMALL_LIMIT];
    content_fill(content, sizeof(content), trial->options->seed, 0, 0);
    struct tree tree = {.trial = trial, .count = trial->size, .width = 50, .content = content};
    double untimed;
    int rc = time_steps(&tree, "unpack", create_step, tree.count, &trial->ns[0], error);
    if (!rc)
        rc = time_steps(&tree, "check", verify_step, tree.count, &untimed, error);
    if (!rc)
        rc = time_steps(&tree, "delete", unlink_step, tree.count, &trial->ns[1], error);
    return rc;
}

/* A file with a block of data every `stride` bytes, and holes between. */
struct comb {
    struct trial *trial;
    uint64_t blocks, stride;
};

static int write_comb(const struct comb *comb, int fd, struct error *error)
{
    struct trial *trial = comb->trial;
    char block[BLOCK_BYTES];
    for (uint64_t i = 0; i < comb->blocks; i++) {
        content_fill(block, sizeof(block), trial->options->seed, i * comb->stride, 0);
        ssize_t moved = pwrite(fd, block, sizeof(block), (off_t)(i * comb->stride));
        if (moved != sizeof(block))
            return scratch_fail(trial->scratch, "write", DATA_NAME,
                                moved < 0 ? error_errno() : -ENOSPC, error);
        if (progress_step(trial->progress, (double)i / (double)comb->blocks, error))
            return -EINTR;
    }
    if (fsync(fd))
        return scratch_fail(trial->scratch, "sync", DATA_NAME, error_errno(), error);
    return 0;
}

static int read_some(const struct comb *comb, int fd, struct random *random, uint64_t *ns,
                     struct error *error)
{
    const struct trial *trial = comb->trial;
    char data[READS_AT_ONCE][READ_BYTES] = {0};
    uint64_t offsets[READS_AT_ONCE];
    for (unsigned i = 0; i < READS_AT_ONCE; i++) {
        offsets[i] = random_below(random, comb->blocks) * comb->stride;
        offsets[i] += random_below(random, BLOCK_BYTES / READ_BYTES) * READ_BYTES;
    }
    uint64_t start = clock_ns();
    for (unsigned i = 0; i < READS_AT_ONCE; i++)
        if (pread(fd, data[i], READ_BYTES, (off_t)offsets[i]) < 0)
            return scratch_fail(trial->scratch, "read", DATA_NAME, error_errno(), error);
    *ns += clock_ns() - start;
    for (unsigned i = 0; i < READS_AT_ONCE; i++) {
        size_t right = content_match(data[i], READ_BYTES, trial->options->seed, offsets[i], 0);
        if (right < READ_BYTES)
            return error_set(error, -EILSEQ, "wrong byte at offset %" PRIu64 " of %s/" DATA_NAME,
                             offsets[i] + right, trial->scratch->path);
    }
    return 0;
}

static int read_comb(const struct comb *comb, int fd, struct error *error)
{
    struct trial *trial = comb->trial;
    struct random random = {trial->options->seed};
    uint64_t ns = 0, done = 0;
    int rc = 0;
    for (; !rc && done < reads_of(trial); done += READS_AT_ONCE) {
        rc = read_some(comb, fd, &random, &ns, error);
        if (!rc)
            rc = progress_step(trial->progress, (double)done / (double)reads_of(trial), error);
    }
    trial->ns[1] = (double)ns / (double)done;
    return rc;
}

static int run_comb(const struct comb *comb, struct error *error)
{
    struct trial *trial = comb->trial;
    const struct scratch *scratch = trial->scratch;
    progress_label(trial->progress, "a file of %" PRIu64 " extents", comb->blocks);
    int fd = openat(scratch->fd, DATA_NAME, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return scratch_fail(scratch, "create", DATA_NAME, error_errno(), error);
    uint64_t start = clock_ns();
    int rc = write_comb(comb, fd, error);
    trial->ns[0] = (double)(clock_ns() - start) / (double)comb->blocks;
    close(fd);
    if (rc)
        return rc;

    fd = openat(scratch->fd, DATA_NAME, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return scratch_fail(scratch, "open", DATA_NAME, error_errno(), error);
    rc = read_comb(comb, fd, error);
    close(fd);
    if (!rc && unlinkat(scratch->fd, DATA_NAME, 0))
        return scratch_fail(scratch, "remove", DATA_NAME, error_errno(), error);
    return rc;
}

static int run_extents(struct trial *trial, struct error *error)
{
    return run_comb(&(struct comb){trial, trial->size, 2 * BLOCK_BYTES}, error);
}

/* The same data at any size, so only the offsets grow. */
static int run_sparse(struct trial *trial, struct error *error)
{
    uint64_t blocks = bench_scaled(trial->options, SPARSE_BLOCKS);
    uint64_t stride = max_u64(align_down(trial->size / blocks, BLOCK_BYTES), BLOCK_BYTES);
    return run_comb(&(struct comb){trial, blocks, stride}, error);
}

const struct case_kind CASE_KINDS[CASE_COUNT] = {
    [CASE_SPREAD] =
        {"spread", "files", {"create", "stat", "list", "unlink"}, 1000000, true, 0, run_spread},
    [CASE_FLAT] =
        {"flat", "files", {"create", "stat", "list", "unlink"}, 200000, true, 0, run_flat},
    [CASE_EXTENTS] =
        {"extents", "extents", {"write", "read"}, 100000, true, BLOCK_BYTES, run_extents},
    [CASE_SPARSE] = {"sparse", "bytes", {"write", "read"}, TIB, true, 0, run_sparse},
    [CASE_UNPACK] =
        {"unpack", "files", {"unpack", "delete"}, 20000, false, 2 * BLOCK_BYTES, run_unpack},
};
