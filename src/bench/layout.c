#include "bench/layout.h"

#include "base/util.h"

#include <errno.h>
#include <stdlib.h>

/* Pieces are multiples of this, and as far apart, since a request may hang over the end of one. */
#define UNIT MIB

struct layout_piece {
    uint64_t from, to, base;
    struct layout_piece *lower;
};

int layout_place(struct layout *layout, uint64_t file, uint64_t file_size, uint64_t *offset)
{
    struct layout_piece *piece = map_find(&layout->files, file), *last = layout->last;
    uint64_t needed = align_up(max_u64(file_size, *offset + 1), UNIT);
    if (piece && piece == last) {
        piece->to = max_u64(piece->to, needed);
    } else if (!piece || *offset >= piece->to) {
        struct layout_piece *added = malloc(sizeof(*added));
        if (!added || map_put(&layout->files, file, added) != 0) {
            free(added);
            return -ENOMEM;
        }
        uint64_t from = piece ? piece->to : 0;
        *added =
            (struct layout_piece){from, max_u64(needed, 2 * from),
                                  last ? last->base + (last->to - last->from) + UNIT : 0, piece};
        piece = layout->last = added;
    }
    while (*offset < piece->from)
        piece = piece->lower;
    *offset += piece->base - piece->from;
    return 0;
}

static void free_pieces(void *highest)
{
    for (struct layout_piece *piece = highest, *lower; piece; piece = lower) {
        lower = piece->lower;
        free(piece);
    }
}

void layout_clear(struct layout *layout)
{
    map_clear(&layout->files, free_pieces);
    layout->last = NULL;
}
