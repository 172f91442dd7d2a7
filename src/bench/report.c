#include "bench/report.h"

#include "base/log.h"
#include "base/size.h"
#include "base/util.h"
#include "bench/table.h"
#include "daemon/stats_json.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <string.h>

/* Each is for one call, or NAN where it is not known. */
struct figures {
    double ns, bytes, p50, p99, p999;
    double hit_ratio, fine_hit_ratio, read_bytes, write_bytes;
    double cpu_ns, daemon_ns, speedup;
};

struct report_row *report_add_row(struct report *report, const char *name)
{
    struct report_row *row = &report->rows[report->row_count++];
    row->name = name;
    row->baseline = &report->rows[0];
    row->batch = 1;
    return row;
}

void report_add_round(struct report_row *row, const struct tally *tally)
{
    if (!tally->timed_calls)
        return;
    row->round_ns[row->rounds++] = (double)tally->ns / (double)tally->timed_calls;
    row->tally.calls += tally->calls;
    row->tally.bytes += tally->bytes;
    row->tally.timed_calls += tally->timed_calls;
    row->tally.ns += tally->ns;
    row->tally.cpu_ns += tally->cpu_ns;
}

static void add_note(struct report *report, bool warning, const char *format, va_list arguments)
{
    struct error raw, note;
    vsnprintf(raw.text, sizeof(raw.text), format, arguments);
    error_format(&note, "%s", raw.text);
    for (unsigned i = 0; i < report->note_count; i++)
        if (!strcmp(report->notes[i].text, note.text))
            return;
    if (warning)
        log_warning("%s", note.text);
    if (report->note_count < REPORT_MAX_NOTES)
        report->notes[report->note_count++] = note;
}

void report_note(struct report *report, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add_note(report, false, format, arguments);
    va_end(arguments);
}

void report_warn(struct report *report, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add_note(report, true, format, arguments);
    va_end(arguments);
}

static double share(bool known, uint64_t part, uint64_t whole)
{
    return known && whole ? (double)part / (double)whole : NAN;
}

static double time_of(const struct report *report, const struct report_row *row)
{
    return report->whole ? share(true, row->tally.ns, row->tally.timed_calls)
                         : median_of(row->round_ns, row->rounds);
}

static struct figures figures_of(const struct report *report, const struct report_row *row)
{
    const struct counters *counters = &row->counters;
    uint64_t calls = row->tally.calls, reads = counters->hits + counters->misses;
    return (struct figures){
        .ns = time_of(report, row),
        .bytes = share(true, row->tally.bytes, calls),
        .p50 = histogram_quantile(&row->latency, 0.5),
        .p99 = histogram_quantile(&row->latency, 0.99),
        .p999 = histogram_quantile(&row->latency, 0.999),
        .hit_ratio = share(row->knows_hits, counters->hits, reads),
        .fine_hit_ratio = share(row->has_daemon, counters->fine_hits, reads),
        .read_bytes = share(row->knows_traffic, counters->read_bytes, calls),
        .write_bytes = share(row->knows_traffic, counters->write_bytes, calls),
        .cpu_ns = share(true, row->tally.cpu_ns, row->tally.timed_calls),
        .daemon_ns = share(row->has_daemon, counters->daemon_ns, calls),
        .speedup = time_of(report, row->baseline) / time_of(report, row),
    };
}

static struct table_row cells_of(const struct report *report, const struct report_row *row)
{
    struct figures figures = figures_of(report, row);
    return (struct table_row){{
        cell_text(row->name),
        cell_count((double)row->tally.calls),
        cell_time(figures.ns),
        cell_count((report->bulk ? figures.bytes : 1) * 1e9 / figures.ns),
        cell_time(figures.p50),
        cell_time(figures.p99),
        cell_time(figures.p999),
        cell_percent(figures.hit_ratio),
        cell_count(figures.read_bytes),
        cell_count(figures.write_bytes),
        cell_time(figures.cpu_ns),
        cell_time(figures.daemon_ns),
        cell_ratio(figures.speedup),
    }};
}

static void print_table(const struct report *report, FILE *out)
{
    const struct bench_options *options = report->options;
    struct error line;
    error_format(&line, "%s: %s", report->workload, report->title);
    table_print_text(out, line.text);
    fprintf(out,
            "%s cache, policy %s, %u thread%s, %s of %u round%s; every byte read was checked\n\n",
            size_format(report->cache_size).text, report->policy, options->threads,
            options->threads == 1 ? "" : "s", report->whole ? "mean" : "median", options->rounds,
            options->rounds == 1 ? "" : "s");

    struct table_row rows[1 + REPORT_MAX_ROWS] = {{{
        {"reader"},
        {"ops"},
        {"time"},
        {"ops/s"},
        {"p50"},
        {"p99"},
        {"p99.9"},
        {"hits"},
        {"in"},
        {"out"},
        {"cpu"},
        {"daemon"},
        {"speed"},
    }}};
    if (report->bulk)
        rows[0].cells[3] = cell_text("B/s");
    for (unsigned i = 0; i < report->row_count; i++)
        rows[1 + i] = cells_of(report, &report->rows[i]);
    table_print(out, rows, 1 + report->row_count, TABLE_MAX_COLUMNS, 1);

    error_format(&line,
                 "For one operation: time, device bytes read (in) and written (out), and CPU "
                 "time of the caller and of the daemon. Speed is against %s.",
                 report->bulk ? "O_DIRECT" : report->rows[0].name);
    fputc('\n', out);
    table_print_text(out, line.text);
    for (unsigned i = 0; i < report->note_count; i++)
        table_print_text(out, report->notes[i].text);
}

json_t *report_json_number(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

static json_t *row_json(const struct report *report, const struct report_row *row)
{
    struct figures figures = figures_of(report, row);
    const struct {
        const char *key;
        double value;
    } numbers[] = {
        {"ns_per_op", figures.ns},
        {"ops_per_second", 1e9 / figures.ns},
        {"bytes_per_second", figures.bytes * 1e9 / figures.ns},
        {"p50_ns", figures.p50},
        {"p99_ns", figures.p99},
        {"p999_ns", figures.p999},
        {"hit_ratio", figures.hit_ratio},
        {"fine_hit_ratio", figures.fine_hit_ratio},
        {"device_read_bytes_per_op", figures.read_bytes},
        {"device_write_bytes_per_op", figures.write_bytes},
        {"cpu_ns_per_op", figures.cpu_ns},
        {"daemon_cpu_ns_per_op", figures.daemon_ns},
        {"speedup", figures.speedup},
    };
    json_t *rounds = json_array();
    for (unsigned i = 0; i < row->rounds; i++)
        json_array_append_new(rounds, report_json_number(row->round_ns[i]));
    json_t *json =
        json_pack("{ss ss si sI sI so}", "name", row->name, "baseline", row->baseline->name,
                  "batch", (int)row->batch, "ops", (json_int_t)row->tally.calls, "latency_samples",
                  (json_int_t)row->latency.count, "rounds_ns_per_op", rounds);
    for (size_t i = 0; i < ARRAY_COUNT(numbers); i++)
        json_object_set_new(json, numbers[i].key, report_json_number(numbers[i].value));
    return json;
}

int report_print_json(json_t *json, FILE *out, struct error *error)
{
    if (!json)
        return error_set(error, -ENOMEM, "out of memory");
    json_dumpf(json, out, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    fputc('\n', out);
    json_decref(json);
    return 0;
}

int report_print(const struct report *report, FILE *out, struct error *error)
{
    const struct bench_options *options = report->options;
    if (!options->json) {
        print_table(report, out);
        return 0;
    }
    json_t *rows = json_array(), *notes = json_array();
    for (unsigned i = 0; i < report->row_count; i++)
        json_array_append_new(rows, row_json(report, &report->rows[i]));
    for (unsigned i = 0; i < report->note_count; i++)
        json_array_append_new(notes, stats_json_string(report->notes[i].text));
    return report_print_json(json_pack("{ss ss sI ss si si sI sf so so}", "workload",
                                       report->workload, "description", report->title, "cache_size",
                                       (json_int_t)report->cache_size, "policy", report->policy,
                                       "threads", (int)options->threads, "rounds",
                                       (int)options->rounds, "seed", (json_int_t)options->seed,
                                       "scale", options->scale, "readers", rows, "notes", notes),
                             out, error);
}
