/*
 * For test_sklearn.py. Reads doubles: the numbers of components, points and steps, the components,
 * and the points. Writes the components after those steps of EM, and then each point's score.
 */
#include "policy/gmm.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void take(void *to, size_t size)
{
    if (fread(to, size, 1, stdin) != 1)
        abort();
}

int main(int argc, char **argv)
{
    static struct gmm gmm;
    double counts[3];
    take(counts, sizeof(counts));
    bool portable = argc > 1 && strcmp(argv[1], "portable") == 0;
    struct gmm_training training = {.kernel = portable ? gmm_kernel_portable() : gmm_kernel_best(),
                                    .points = calloc((size_t)counts[1], sizeof(struct gmm_point)),
                                    .count = (size_t)counts[1],
                                    .time_deviation_min = 1e-3};
    if (!training.points)
        abort();
    gmm_resize(&gmm, (unsigned)counts[0]);
    for (unsigned k = 0; k < gmm.count; k++) {
        struct gmm_component component;
        take(&component, sizeof(component));
        gmm_set(&gmm, k, &component);
    }
    for (size_t i = 0; i < training.count; i++) {
        double point[2];
        take(point, sizeof(point));
        training.points[i] = (struct gmm_point){point[0], (float)point[1]};
    }

    for (unsigned step = 0; step < (unsigned)counts[2]; step++)
        gmm_step(&gmm, &training);
    for (unsigned k = 0; k < gmm.count; k++) {
        struct gmm_component component = gmm_get(&gmm, k);
        fwrite(&component, sizeof(component), 1, stdout);
    }
    for (size_t i = 0; i < training.count; i++) {
        float shares[GMM_COMPONENTS_MAX];
        double score = training.kernel->score(&gmm, training.points[i], shares);
        fwrite(&score, sizeof(score), 1, stdout);
    }
    free(training.points);
    return fflush(stdout) != 0;
}
