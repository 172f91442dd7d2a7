/* The C side of scripts/bench-python: the loop that a C program would write for the same reads. */
#include "grainfs.h"

enum {
    TABLES = 26,
    SAMPLES = 64,
    ROW_BYTES = 128,
};

int bench_gather(grainfs_file *file, const uint64_t (*ids)[SAMPLES][TABLES], size_t batches,
                 const uint64_t first_rows[TABLES], int tables_to_a_call,
                 char (*rows)[TABLES][ROW_BYTES]);

/* Leaves the last batch in `rows`. `tables_to_a_call` divides TABLES. */
int bench_gather(grainfs_file *file, const uint64_t (*ids)[SAMPLES][TABLES], size_t batches,
                 const uint64_t first_rows[TABLES], int tables_to_a_call,
                 char (*rows)[TABLES][ROW_BYTES])
{
    struct grainfs_read reads[SAMPLES * TABLES];
    for (size_t batch = 0; batch < batches; batch++) {
        for (int first = 0; first < TABLES; first += tables_to_a_call) {
            size_t count = 0;
            for (int sample = 0; sample < SAMPLES; sample++)
                for (int table = first; table < first + tables_to_a_call; table++)
                    reads[count++] = (struct grainfs_read){
                        rows[sample][table],
                        (first_rows[table] + ids[batch][sample][table]) * ROW_BYTES, ROW_BYTES, 0};
            int result = grainfs_gather(file, reads, count);
            if (result < 0)
                return result;
        }
    }
    return 0;
}
