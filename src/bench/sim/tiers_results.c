/* The tier simulator's results, as a table or JSON. Keys are a promise to users. */
#include "base/size.h"
#include "bench/sim/json.h"
#include "bench/sim/tiers.h"
#include "bench/table.h"

#include <errno.h>
#include <stdlib.h>

/* What one page's access costs, and what a GiB costs to keep. docs/simulator.md has the model. */
static const struct medium {
    double read_ns, write_ns, read_nj, write_nj, watts_per_gib;
} DRAM = {50, 50, 3.2, 3.2, 1}, NVM = {100, 350, 6.4, 32, 0.1};

static double joules(const struct medium *medium, double reads, double writes)
{
    return (reads * medium->read_nj + writes * medium->write_nj) * 1e-9;
}

static double seconds(const struct medium *medium, struct tier_traffic traffic)
{
    return ((double)traffic.reads * medium->read_ns + (double)traffic.writes * medium->write_ns) *
           1e-9;
}

/* Moves cost energy but no time: they overlap the work. */
static double energy_joules(const struct tiers_sim *sim, const struct tiers_case *one)
{
    double pages = (double)sim->chunk_size / BLOCK_BYTES;
    double up = (double)one->promotions * pages, down = (double)one->write_backs * pages;
    double data = (double)sim->chunks * (double)sim->chunk_size;
    double watts = ((double)one->fast_size * DRAM.watts_per_gib + data * NVM.watts_per_gib) / GIB;
    return joules(&DRAM, (double)one->fast.reads + down, (double)one->fast.writes + up) +
           joules(&NVM, (double)one->slow.reads + up, (double)one->slow.writes + down) +
           watts * (seconds(&DRAM, one->fast) + seconds(&NVM, one->slow));
}

static uint64_t accesses(struct tier_traffic traffic)
{
    return traffic.reads + traffic.writes;
}

static double hit_ratio(const struct tiers_case *one)
{
    return (double)one->tested_hits / (double)one->tested;
}

static double overall_hit_ratio(const struct tiers_case *one)
{
    return (double)accesses(one->fast) / (double)(accesses(one->fast) + accesses(one->slow));
}

static uint64_t moved_bytes(const struct tiers_sim *sim, const struct tiers_case *one)
{
    return (one->promotions + one->write_backs) * sim->chunk_size;
}

static struct cell cell_real(double value, const char *unit)
{
    struct cell cell;
    snprintf(cell.text, sizeof(cell.text), "%.4g%s", value, unit);
    return cell;
}

int tiers_print_table(const struct tiers_sim *sim, FILE *out)
{
    static const char *const HEADS[] = {"placement", "fast tier", "fast hits", "overall",
                                        "RMSE",      "moved",     "energy"};
    struct table_row *rows = calloc(sim->case_count + 1, sizeof(*rows));
    if (!rows)
        return -ENOMEM;
    for (size_t i = 0; i < ARRAY_COUNT(HEADS); i++)
        rows->cells[i] = cell_text(HEADS[i]);
    for (size_t i = 0; i < sim->case_count; i++) {
        const struct tiers_case *one = &sim->cases[i];
        rows[i + 1] = (struct table_row){
            {cell_text(placement_name(one->kind)), cell_text(size_format(one->fast_size).text),
             cell_percent(hit_ratio(one)), cell_percent(overall_hit_ratio(one)),
             cell_real(one->rmse, ""), cell_text(size_format(moved_bytes(sim, one)).text),
             cell_real(1000 * energy_joules(sim, one), " mJ")}};
    }
    table_print(out, rows, (unsigned)sim->case_count + 1, ARRAY_COUNT(HEADS), 1);
    free(rows);
    fprintf(
        out,
        "\n%ju chunks of %s; epochs of %ju requests; fast hits and RMSE over the last quarter\n",
        (uintmax_t)sim->chunks, size_format(sim->chunk_size).text, (uintmax_t)sim->epoch);
    return 0;
}

static json_t *describe(const struct tiers_sim *sim, const struct tiers_case *one)
{
    const struct {
        const char *key;
        uint64_t value;
    } counts[] = {
        {"fast_size", one->fast_size},
        {"chunk_size", sim->chunk_size},
        {"chunks", sim->chunks},
        {"epoch", sim->epoch},
        {"epochs", one->learned.epochs},
        {"accesses", accesses(one->fast) + accesses(one->slow)},
        {"bytes_moved", moved_bytes(sim, one)},
        {"promoted_bytes", one->promotions * sim->chunk_size},
        {"demoted_bytes", one->demotions * sim->chunk_size},
        {"critical_chunks", one->learned.critical_chunks},
        {"training_steps", one->learned.training_steps},
        {"lstm_memory", one->learned.lstm_memory},
    };
    json_t *object = json_pack(
        "{s:s, s:s, s:f, s:f, s:f, s:f}", "placement", placement_name(one->kind), "predictor",
        one->learned.predictor, "fast_hit_ratio", hit_ratio(one), "overall_hit_ratio",
        overall_hit_ratio(one), "rmse", one->rmse, "energy_joules", energy_joules(sim, one));
    for (size_t i = 0; i < ARRAY_COUNT(counts); i++)
        json_object_set_new(object, counts[i].key, json_integer((json_int_t)counts[i].value));
    return object;
}

int tiers_print_json(const struct tiers_sim *sim, FILE *out)
{
    json_t *results = json_array();
    for (size_t i = 0; i < sim->case_count; i++)
        json_array_append_new(results, describe(sim, &sim->cases[i]));
    return sim_print_results(results, sim->case_count, out);
}
