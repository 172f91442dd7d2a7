#include "policy/placement/critical.h"

#include <math.h>
#include <string.h>

#define WRITE_WEIGHT 0.75F
#define READ_WEIGHT 0.25F
#define PROFIT_DECAY (1 - 1.0F / LSTM_STEPS) /* stands for a sum over that many epochs */
#define PROFIT_KEPT (CRITICAL_PROFIT / 4)
#define INCUMBENT \
    2 /* a history is lost with its row, so a rival needs this many times the profit */

/* Leaves the records of the selected chunks first in the scratch, and returns their number. */
static uint32_t rank_by_profit(struct chunks *chunks, uint32_t room)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < chunks->record_count; i++) {
        struct chunk_record *record = &chunks->records[i];
        bool hot = record_chosen(record, PREDICT_LAST);
        record->profit = record->profit > PROFIT_KEPT / 4 ? record->profit * PROFIT_DECAY : 0;
        if (hot != record->hot)
            record->profit += WRITE_WEIGHT * record->writes + READ_WEIGHT * record->reads;
        record->hot = hot;
        if (record->profit > (record->critical ? PROFIT_KEPT : CRITICAL_PROFIT))
            chunks->scratch[count++] =
                (struct ranked){rank_key(record->profit * (record->critical ? INCUMBENT : 1)), i};
    }
    rank_select(chunks->scratch, count, room);
    for (uint32_t i = room; i < count; i++)
        chunks->records[chunks->scratch[i].id].critical = false;
    return (uint32_t)min_u64(count, room);
}

void critical_select(struct critical *critical, struct chunks *chunks, uint32_t fast_chunks)
{
    chunks_choose(chunks, PREDICT_LAST, fast_chunks);
    uint32_t selected = rank_by_profit(chunks, critical->room);

    for (uint32_t i = critical->count; i-- > 0;) {
        struct critical_row *row = &critical->rows[i];
        struct chunk_record *record = chunks_record(chunks, row->chunk);
        if (record && record->profit <= PROFIT_KEPT)
            record->critical = false;
        if (record && record->critical) {
            memmove(row->history, row->history + 1, (LSTM_STEPS - 1) * sizeof(float));
            row->history[LSTM_STEPS - 1] = sqrtf(record->predicted[PREDICT_LAST]);
        } else {
            *row = critical->rows[--critical->count];
        }
    }
    for (uint32_t i = 0; i < selected; i++) {
        struct chunk_record *record = &chunks->records[chunks->scratch[i].id];
        if (record->critical)
            continue;
        record->critical = true;
        critical->rows[critical->count++] = (struct critical_row){
            record->chunk, .history[LSTM_STEPS - 1] = sqrtf(record->predicted[PREDICT_LAST])};
    }
}
