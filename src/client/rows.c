/* Rows of a table by their ids, for callers to whom filling in a read for each row is costly. */
#include "base/util.h"
#include "grainfs.h"

#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>

/* Each gather ends by waiting for its last miss, so a piece is many times what can be in flight. */
#define PIECE_ROWS 4096

static bool well_formed(const struct grainfs_table *table)
{
    return table->row_size > 0 && table->row_size <= INT32_MAX && table->offset <= INT64_MAX &&
           table->rows <= (INT64_MAX - table->offset) / table->row_size;
}

static int gather_piece(grainfs_file *file, const struct grainfs_table *table, const uint64_t *ids,
                        size_t count, char *buf, struct grainfs_read *reads)
{
    const struct grainfs_table at = *table;
    for (size_t i = 0; i < count; i++) {
        if (unlikely(ids[i] >= at.rows))
            return -ERANGE;
        reads[i] = (struct grainfs_read){buf + i * at.row_size, at.offset + ids[i] * at.row_size,
                                         (uint32_t)at.row_size, 0};
    }
    int result = grainfs_gather(file, reads, count);
    for (size_t i = 0; result == 0 && i < count; i++)
        if (unlikely(reads[i].result != (int32_t)at.row_size))
            result = -ENODATA;
    return result;
}

__attribute__((visibility("default"))) int grainfs_gather_rows(grainfs_file *file,
                                                               const struct grainfs_table *table,
                                                               const uint64_t *ids, size_t count,
                                                               void *buf)
{
    if (!file || !table || !well_formed(table))
        return -EINVAL;
    if (count == 0)
        return 0;
    if (!ids || !buf)
        return -EFAULT;
    struct grainfs_read *reads = malloc(min_u64(count, PIECE_ROWS) * sizeof(*reads));
    if (!reads)
        return -ENOMEM;
    int result = 0;
    for (size_t done = 0; result == 0 && done < count; done += PIECE_ROWS)
        result = gather_piece(file, table, ids + done, min_u64(count - done, PIECE_ROWS),
                              (char *)buf + done * table->row_size, reads);
    free(reads);
    return result;
}
