/* Clustered LRU: chunks are grouped by their reads and writes, and quiet groups leave first. */
#ifndef GRAINFS_POLICY_PLACEMENT_CLUSTERS_H
#define GRAINFS_POLICY_PLACEMENT_CLUSTERS_H

#include "policy/placement/chunks.h"
#include "policy/placement/kmeans.h"

struct clusters {
    struct kmeans kmeans;
    float span;
    float activity[KMEANS_CLUSTERS]; /* recent accesses for each member */
};

/* Fits a sample of the records, of which there is at least one. `span` is PREDICT_LONG's. */
void clusters_fit(struct clusters *clusters, const struct chunks *chunks, float span,
                  struct random *random);

float clusters_activity(const struct clusters *clusters, const struct chunk_record *record);

#endif
