/* How the time of an operation grows with the number of files, extents or bytes, on any directory.
 */
#include "base/size.h"
#include "base/util.h"
#include "bench/bench.h"
#include "bench/metadata_cases.h"
#include "bench/report.h"
#include "bench/table.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>

enum step {
    TENTH,
    FULL,
    STEPS,
};

struct metadata {
    const struct bench_options *options;
    double ns[CASE_COUNT][CASE_MAX_OPERATIONS][STEPS][BENCH_MAX_ROUNDS];
};

struct line {
    const struct case_kind *kind;
    const char *operation;
    uint64_t sizes[STEPS];
    double ns[STEPS]; /* NAN for a step that the case does not take */
};

static bool is_chosen(const struct bench_options *options, enum metadata_case id)
{
    return !options->cases || options->cases >> id & 1;
}

static uint64_t size_at(const struct bench_options *options, enum metadata_case id, enum step step)
{
    uint64_t full = max_u64(bench_scaled(options, CASE_KINDS[id].size), 10);
    return step == FULL ? full : full / 10;
}

static int check_room(const struct bench_options *options, struct error *error)
{
    uint64_t bytes = 0, files = 0;
    for (enum metadata_case id = 0; id < CASE_COUNT; id++) {
        uint64_t size = is_chosen(options, id) ? size_at(options, id, FULL) : 0;
        bytes = max_u64(bytes, size * CASE_KINDS[id].bytes_each);
        if (!strcmp(CASE_KINDS[id].unit, "files"))
            files = max_u64(files, size + size / 50);
    }
    int rc = scratch_check_space(options->dir, bytes + bench_scaled(options, 16 * MIB), error);
    struct statvfs status;
    if (!rc && !statvfs(options->dir, &status) && status.f_files && status.f_ffree < files)
        return error_set(error, -ENOSPC,
                         "%s has room for %" PRIu64 " files and the benchmark needs %" PRIu64
                         "; use a larger filesystem, or lower --scale",
                         options->dir, (uint64_t)status.f_ffree, files);
    return rc;
}

static int run_case(struct metadata *run, struct trial *trial, enum metadata_case id,
                    unsigned round, struct error *error)
{
    for (enum step step = CASE_KINDS[id].scales ? TENTH : FULL; step < STEPS; step++) {
        trial->size = size_at(run->options, id, step);
        int rc = CASE_KINDS[id].run(trial, error);
        if (rc)
            return rc;
        for (unsigned op = 0; op < CASE_MAX_OPERATIONS; op++)
            run->ns[id][op][step][round] = trial->ns[op];
    }
    return 0;
}

static int run_cases(struct metadata *run, struct error *error)
{
    struct progress progress;
    struct scratch scratch = {0};
    struct trial trial = {.options = run->options, .scratch = &scratch, .progress = &progress};
    progress_start(&progress);
    int rc = scratch_make(&scratch, run->options->dir, error);
    for (unsigned round = 0; round < run->options->rounds; round++)
        for (enum metadata_case id = 0; !rc && id < CASE_COUNT; id++)
            if (is_chosen(run->options, id))
                rc = run_case(run, &trial, id, round, error);
    progress_erase(&progress);
    scratch_remove(&scratch);
    progress_finish(&progress);
    return rc;
}

static unsigned collect(const struct metadata *run, struct line *lines)
{
    const struct bench_options *options = run->options;
    unsigned count = 0;
    for (enum metadata_case id = 0; id < CASE_COUNT; id++) {
        const struct case_kind *kind = &CASE_KINDS[id];
        for (unsigned op = 0; op < CASE_MAX_OPERATIONS && kind->operations[op]; op++)
            if (is_chosen(options, id))
                lines[count++] = (struct line){
                    kind,
                    kind->operations[op],
                    {size_at(options, id, TENTH), size_at(options, id, FULL)},
                    {kind->scales ? median_of(run->ns[id][op][TENTH], options->rounds) : NAN,
                     median_of(run->ns[id][op][FULL], options->rounds)},
                };
    }
    return count;
}

static struct cell size_cell(const struct line *line, enum step step)
{
    if (isnan(line->ns[step]))
        return cell_text("-");
    if (!strcmp(line->kind->unit, "bytes"))
        return cell_text(size_format(line->sizes[step]).text);
    struct cell cell;
    snprintf(cell.text, sizeof(cell.text), "%" PRIu64 " %s", line->sizes[step], line->kind->unit);
    return cell;
}

static void print_table(const struct bench_options *options, const struct line *lines,
                        unsigned count, FILE *out)
{
    struct table_row rows[1 + CASE_COUNT * CASE_MAX_OPERATIONS] = {
        {{{"case"}, {"operation"}, {"small"}, {"time"}, {"large"}, {"time"}, {"growth"}}}};
    for (unsigned i = 0; i < count; i++) {
        const struct line *line = &lines[i];
        rows[1 + i] = (struct table_row){{
            cell_text(line->kind->name),
            cell_text(line->operation),
            size_cell(line, TENTH),
            cell_time(line->ns[TENTH]),
            size_cell(line, FULL),
            cell_time(line->ns[FULL]),
            cell_ratio(line->ns[FULL] / line->ns[TENTH]),
        }};
    }
    fprintf(out, "metadata: the time of one operation, median of %u round%s\n\n", options->rounds,
            options->rounds == 1 ? "" : "s");
    table_print(out, rows, 1 + count, 7, 2);
}

static int print_json(const struct bench_options *options, const struct line *lines, unsigned count,
                      FILE *out, struct error *error)
{
    json_t *results = json_array();
    for (const struct line *line = lines; line < lines + count; line++)
        json_array_append_new(
            results, json_pack("{ss ss ss sI so so so so}", "case", line->kind->name, "operation",
                               line->operation, "unit", line->kind->unit, "size",
                               (json_int_t)line->sizes[FULL], "ns_per_op",
                               report_json_number(line->ns[FULL]), "small_size",
                               line->kind->scales ? json_integer((json_int_t)line->sizes[TENTH])
                                                  : json_null(),
                               "small_ns_per_op", report_json_number(line->ns[TENTH]), "growth",
                               report_json_number(line->ns[FULL] / line->ns[TENTH])));
    return report_print_json(json_pack("{ss si sI sf so}", "workload", "metadata", "rounds",
                                       (int)options->rounds, "seed", (json_int_t)options->seed,
                                       "scale", options->scale, "results", results),
                             out, error);
}

int bench_metadata(const struct bench_options *options, FILE *out, struct error *error)
{
    struct metadata run = {.options = options};
    int rc = check_room(options, error);
    if (!rc)
        rc = run_cases(&run, error);
    if (rc)
        return rc;
    struct line lines[CASE_COUNT * CASE_MAX_OPERATIONS];
    unsigned count = collect(&run, lines);
    if (options->json)
        return print_json(options, lines, count, out, error);
    print_table(options, lines, count, out);
    return 0;
}
