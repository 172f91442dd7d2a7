#include "policy/placement/clusters.h"

#include <math.h>

#define SAMPLE_MAX 256

/* On a log scale, or the few hottest chunks would take all the clusters. */
static struct kmeans_point point_of(const struct chunk_record *record, float span)
{
    float reads = fmaxf(record->predicted[PREDICT_LONG] - record->long_writes, 0);
    return (struct kmeans_point){logf(1 + reads * span), logf(1 + record->long_writes * span)};
}

void clusters_fit(struct clusters *clusters, const struct chunks *chunks, float span,
                  struct random *random)
{
    struct kmeans_point points[SAMPLE_MAX] = {0};
    float recent[SAMPLE_MAX], members[KMEANS_CLUSTERS] = {0};
    unsigned count = (unsigned)min_u64(chunks->record_count, SAMPLE_MAX);
    for (unsigned i = 0; i < count; i++) {
        uint64_t at = count < chunks->record_count ? random_below(random, chunks->record_count) : i;
        points[i] = point_of(&chunks->records[at], span);
        recent[i] = chunks->records[at].predicted[PREDICT_DECAY];
    }
    *clusters = (struct clusters){.span = span};
    kmeans_fit(&clusters->kmeans, points, count, random);
    for (unsigned i = 0; i < count; i++) {
        unsigned k = kmeans_nearest(&clusters->kmeans, points[i]);
        clusters->activity[k] += (recent[i] - clusters->activity[k]) / ++members[k];
    }
}

float clusters_activity(const struct clusters *clusters, const struct chunk_record *record)
{
    return clusters->activity[kmeans_nearest(&clusters->kmeans, point_of(record, clusters->span))];
}
