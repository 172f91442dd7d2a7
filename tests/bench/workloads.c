/* The generators against the figures that define the workloads. */
#include "base/util.h"
#include "bench/histogram.h"
#include "bench/link_store.h"
#include "unit.h"

#include <math.h>
#include <stdlib.h>

enum {
    DRAWS = 400000,
};

static struct request next(const struct workload *workload, struct stream *stream)
{
    struct request request;
    assert_int_equal(workload->next(workload->model, stream, &request), 0);
    stream->position++;
    return request;
}

static void zipf_has_its_weights(void **state)
{
    (void)state;
    static const double EXPONENTS[] = {0.606, 0.8, 1.05};
    enum {
        RANKS = 50
    };
    for (size_t e = 0; e < ARRAY_COUNT(EXPONENTS); e++) {
        struct zipf zipf;
        struct random random = {e};
        double seen[RANKS] = {0}, total = 0, chi_squared = 0;
        zipf_init(&zipf, RANKS, EXPONENTS[e]);
        for (unsigned i = 0; i < DRAWS; i++)
            seen[zipf_draw(&zipf, &random)]++;
        for (unsigned k = 1; k <= RANKS; k++)
            total += pow(k, -EXPONENTS[e]);
        for (unsigned k = 1; k <= RANKS; k++) {
            double expected = DRAWS * pow(k, -EXPONENTS[e]) / total;
            chi_squared += pow(seen[k - 1] - expected, 2) / expected;
        }
        assert_true(chi_squared < 85); /* p = 0.001 at 49 degrees of freedom */
    }
}

static void scatter_is_a_permutation_that_parts_neighbours(void **state)
{
    (void)state;
    static const uint64_t COUNTS[] = {1, 2, 3, 1024, 93145};
    for (size_t c = 0; c < ARRAY_COUNT(COUNTS); c++) {
        uint64_t count = COUNTS[c], close = 0;
        bool *taken = calloc(count, sizeof(*taken));
        for (uint64_t rank = 0, previous = 0; rank < count; rank++) {
            uint64_t place = scatter(rank, count, hash_mix(c));
            assert_true(place < count && !taken[place]);
            taken[place] = true;
            close += place / 32 == previous / 32;
            previous = place;
        }
        assert_true(close < 64);
        free(taken);
    }
}

static void synthetic_mixes_have_their_shares(void **state)
{
    (void)state;
    static const double SMALL[] = {0, 0.1, 0.5, 0.9, 1};
    for (unsigned mix = 0; mix < ARRAY_COUNT(SMALL); mix++) {
        struct bench_options options = {.scale = 1, .mix = (char)('A' + mix), .zipf = mix % 2};
        struct workload workload;
        struct stream stream = {0};
        assert_int_equal(workload_synthetic(&options, 0, &workload, NULL), 0);
        assert_int_equal(workload.files[0].size, 786432 * BLOCK_BYTES);
        double small = 0;
        for (unsigned i = 0; i < DRAWS / 10; i++) {
            struct request request = next(&workload, &stream);
            assert_true(request.offset % BLOCK_BYTES == 0 && request.offset < 3 * GIB);
            assert_true(request.size == 128 || request.size == 4096);
            small += request.size == 128;
        }
        assert_float_equal(small * 10 / DRAWS, SMALL[mix], 0.01);
        workload_close(&workload);
    }
}

static void a_sample_reads_each_table_in_turn(void **state)
{
    (void)state;
    struct workload workload;
    struct stream stream = {0};
    assert_int_equal(workload_recsys(&(struct bench_options){.scale = 1}, 0, &workload, NULL), 0);
    assert_int_equal(workload.files[0].size, UINT64_C(33762577) * 128);
    assert_int_equal(workload.batch, 64 * 26);
    for (unsigned sample = 0; sample < 1000; sample++) {
        uint64_t rows[26];
        for (unsigned table = 0; table < 26; table++) {
            rows[table] = next(&workload, &stream).offset / 128;
            assert_true(!table || rows[table] > rows[table - 1]);
        }
        assert_in_range(rows[1], 1460, 1460 + 583 - 1);
        assert_in_range(rows[25], 33762577 - 142572, 33762577 - 1);
    }
    workload_close(&workload);
}

static void cached_rows_fit_the_cache_and_their_pages_do_not(void **state)
{
    (void)state;
    struct workload workload;
    struct stream stream = {0};
    assert_int_equal(workload_cached(&(struct bench_options){.scale = 1}, MIB, &workload, NULL), 0);
    bool *seen = calloc(workload.files[0].size / 128, sizeof(*seen));
    uint64_t rows = 0, end = 0;
    for (unsigned i = 0; i < DRAWS; i++) {
        uint64_t offset = next(&workload, &stream).offset;
        rows += !seen[offset / 128];
        seen[offset / 128] = true;
        end = max_u64(end, offset);
    }
    assert_int_equal(rows, MIB / 2 / 160);
    assert_true(end > 3 * MIB);
    free(seen);
    workload_close(&workload);
}

static void link_counts_follow_the_published_quantiles(void **state)
{
    (void)state;
    static const double QUANTILES[][2] = {
        {0.453, 0}, {0.454, 1}, {0.774, 1}, {0.776, 2},   {0.869, 2},     {0.871, 3},
        {0.919, 3}, {0.921, 4}, {0.99, 15}, {0.999, 264}, {0.9999, 6051}, {1, 961963},
    };
    for (size_t i = 0; i < ARRAY_COUNT(QUANTILES); i++)
        assert_int_equal(link_count_at((1 - QUANTILES[i][0]) * (1 + 1e-9)), QUANTILES[i][1]);
    double total = 0;
    for (unsigned rank = 0; rank < LINK_GRAPH_NODES; rank++)
        total += link_count_at((double)rank / LINK_GRAPH_NODES);
    assert_float_equal(total / LINK_GRAPH_NODES, 4.1, 0.15);
}

static void linkbench_has_its_mix_and_payloads(void **state)
{
    (void)state;
    static const double PERCENT[] = {50.71, 4.89, 0.53, 8.99, 8.01, 2.99, 12.93, 7.37, 1.01, 2.57};
    struct random random = {1};
    struct histogram *nodes = calloc(1, sizeof(*nodes));
    double seen[ARRAY_COUNT(PERCENT)] = {0}, node_bytes = 0, link_bytes = 0;
    for (unsigned i = 0; i < DRAWS; i++) {
        seen[link_draw_op(&random)]++;
        uint32_t node = link_draw_node_size(&random) - 24, link = link_draw_link_size(&random) - 37;
        assert_true(link <= 254);
        histogram_add(nodes, node);
        node_bytes += node;
        link_bytes += link;
    }
    for (size_t op = 0; op < ARRAY_COUNT(PERCENT); op++)
        assert_float_equal(100 * seen[op] / DRAWS, PERCENT[op], 0.2);
    assert_float_equal(histogram_quantile(nodes, 0.5), 128, 2);
    assert_float_equal(node_bytes / DRAWS, 211, 2);
    assert_float_equal(link_bytes / DRAWS, 13.2, 0.2);
    free(nodes);
}

static struct request take(struct link_store *store, enum link_file file, bool write)
{
    struct request request;
    assert_true(link_store_take(store, &request));
    assert_int_equal(request.file, file);
    assert_int_equal(request.write, write);
    return request;
}

static void assert_idle(struct link_store *store)
{
    struct request request;
    assert_false(link_store_take(store, &request));
}

static uint64_t list_of_length(const struct link_graph *graph, uint32_t least, uint32_t most)
{
    uint64_t list = 0;
    while (link_graph_list_length(graph, list) < least ||
           link_graph_list_length(graph, list) > most)
        list++;
    return list;
}

static void link_writes_show_in_later_reads(void **state)
{
    const struct link_graph *graph = *state;
    struct link_store *store = link_store_new(graph);
    uint64_t list = list_of_length(graph, 1, 1);
    uint32_t loaded = link_graph_link_size(graph, list, 0);

    link_store_put_link(store, list, 0, LINK_FIXED_BYTES);
    assert_int_equal(take(store, FILE_LINKS, true).offset, graph->list_starts[list]);
    assert_idle(store);

    link_store_put_link(store, list, 7, 50);
    assert_int_equal(take(store, FILE_LINKS, false).size, loaded);
    uint64_t moved_to = take(store, FILE_LINKS, true).offset;
    assert_int_equal(take(store, FILE_LINKS, true).offset, moved_to + loaded);
    assert_int_equal(take(store, FILE_COUNTS, true).offset, list * COUNT_BYTES);
    assert_idle(store);

    link_store_delete_link(store, list, 0);
    assert_int_equal(take(store, FILE_LINKS, true).offset, moved_to);
    take(store, FILE_COUNTS, true);
    assert_idle(store);

    assert_int_equal(link_store_get_list(store, list, 0), 0);
    struct request read = take(store, FILE_LINKS, false);
    assert_int_equal(read.offset, moved_to + loaded);
    assert_int_equal(read.size, 50);
    link_store_free(store);
}

static void a_long_list_is_read_newest_first(void **state)
{
    const struct link_graph *graph = *state;
    struct link_store *store = link_store_new(graph);
    uint64_t list = list_of_length(graph, 3 * LINK_MAX_LIST, UINT32_MAX);
    assert_int_equal(link_store_get_list(store, list, 0), 1);
    struct request newest = take(store, FILE_LINKS, false);
    assert_idle(store);
    assert_int_equal(link_store_get_list(store, list, LINK_MAX_LIST), 1);
    struct request older = take(store, FILE_LINKS, false);
    assert_int_equal(newest.offset + newest.size, graph->list_starts[list + 1]);
    assert_int_equal(older.offset + older.size, newest.offset);
    assert_float_equal((double)newest.size / LINK_MAX_LIST, 37 + 13.2, 1);
    link_store_free(store);
}

static int make_graph(void **state)
{
    *state = link_graph_new(5000, 1);
    return !*state;
}

static int free_graph(void **state)
{
    link_graph_free(*state);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(zipf_has_its_weights),
        cmocka_unit_test(scatter_is_a_permutation_that_parts_neighbours),
        cmocka_unit_test(synthetic_mixes_have_their_shares),
        cmocka_unit_test(a_sample_reads_each_table_in_turn),
        cmocka_unit_test(cached_rows_fit_the_cache_and_their_pages_do_not),
        cmocka_unit_test(link_counts_follow_the_published_quantiles),
        cmocka_unit_test(linkbench_has_its_mix_and_payloads),
        cmocka_unit_test(link_writes_show_in_later_reads),
        cmocka_unit_test(a_long_list_is_read_newest_first),
    };
    return cmocka_run_group_tests(tests, make_graph, free_graph);
}
