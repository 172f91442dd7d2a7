/* The simulator's results, as a table or JSON. Keys are a promise to users. */
#include "base/size.h"
#include "bench/sim/json.h"
#include "bench/sim/sim.h"
#include "bench/table.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

static double mean_latency_us(const struct sim *sim, const struct sim_counts *counts)
{
    double total = (double)(counts->accesses - counts->misses) * sim->hit_us +
                   (double)counts->misses * sim->read_us +
                   (double)counts->write_backs * sim->write_us;
    return counts->accesses ? total / (double)counts->accesses : 0;
}

/* What the fine cache's slabs hold besides files' bytes, as a share of those. */
static double space_overhead(const struct sim_case *one)
{
    const struct cache_stats *cache = &one->cache;
    return cache->fine_bytes ? (double)cache->fine_slot_bytes / (double)cache->fine_bytes - 1 : NAN;
}

static struct cell cell_number(uint64_t number)
{
    struct cell cell;
    snprintf(cell.text, sizeof(cell.text), "%" PRIu64, number);
    return cell;
}

static unsigned fill_row(const struct sim *sim, const struct sim_case *one, struct table_row *heads,
                         struct table_row *row)
{
    bool mounted = sim->unit == SIM_BYTES;
    const struct {
        bool shown;
        const char *head;
        struct cell cell;
    } columns[] = {
        {true, "policy", cell_text(sim_policy_name(one))},
        {sim->several_modes, "coalesce", cell_text(coalesce_name(one->policy.coalesce))},
        {true, sim_unit_name(sim),
         mounted ? cell_text(size_format(one->size).text) : cell_number(one->size)},
        {true, "accesses", cell_number(one->counts.accesses)},
        {true, "misses", cell_number(one->counts.misses)},
        {true, "miss ratio", cell_percent(sim_miss_ratio(one))},
        {true, "device read", cell_text(size_format(one->counts.read_bytes).text)},
        {mounted, "overhead", cell_percent(space_overhead(one))},
        {true, "latency", cell_time(1000 * mean_latency_us(sim, &one->counts))},
    };
    unsigned count = 0;
    for (size_t i = 0; i < ARRAY_COUNT(columns); i++) {
        if (columns[i].shown) {
            heads->cells[count] = cell_text(columns[i].head);
            row->cells[count++] = columns[i].cell;
        }
    }
    return count;
}

int sim_print_table(const struct sim *sim, FILE *out)
{
    struct table_row *rows = calloc(sim->case_count + 1, sizeof(*rows));
    if (!rows)
        return -ENOMEM;
    unsigned columns = 0;
    for (size_t i = 0; i < sim->case_count; i++)
        columns = fill_row(sim, &sim->cases[i], rows, &rows[i + 1]);
    table_print(out, rows, (unsigned)sim->case_count + 1, columns, 1 + sim->several_modes);
    free(rows);
    return 0;
}

static json_t *describe(const struct sim *sim, const struct sim_case *one)
{
    const struct sim_counts *counts = &one->counts;
    json_t *object = json_pack(
        "{s:s, s:I, s:I, s:I, s:f, s:I, s:I, s:f}", "policy", sim_policy_name(one),
        sim_unit_name(sim), (json_int_t)one->size, "accesses", (json_int_t)counts->accesses,
        "misses", (json_int_t)counts->misses, "miss_ratio", sim_miss_ratio(one),
        "device_read_bytes", (json_int_t)counts->read_bytes, "write_backs",
        (json_int_t)counts->write_backs, "mean_latency_us", mean_latency_us(sim, counts));
    if (sim->unit == SIM_BYTES) {
        double overhead = space_overhead(one);
        json_object_set_new(object, "coalesce", json_string(coalesce_name(one->policy.coalesce)));
        json_object_set_new(object, "coalesce_threshold",
                            json_real(one->learned.coalesce_threshold));
        json_object_set_new(object, "space_overhead",
                            isnan(overhead) ? json_null() : json_real(overhead));
    }
    return object;
}

int sim_print_json(const struct sim *sim, FILE *out)
{
    json_t *results = json_array();
    for (size_t i = 0; i < sim->case_count; i++)
        json_array_append_new(results, describe(sim, &sim->cases[i]));
    return sim_print_results(results, sim->case_count, out);
}
