#include "policy/gmm.h"
#include "base/util.h"
#include "unit.h"

#include <math.h>

#define POINTS 6000
#define FAR 0x1p40

/* Far out, where a float could not tell neighbouring pages apart. */
static const struct gmm_component truth[] = {
    {0.5, FAR, 2000, 10, 20, 100},
    {0.3, FAR + 400, 7000, 30, -5, 300},
    {0.2, FAR + 5000, 5000, 200, 0, 50},
};

static double normal(struct random *random)
{
    double radius = sqrt(-2 * log(1 - random_unit(random)));
    return radius * cos(2 * M_PI * random_unit(random));
}

static struct gmm_training training_on(struct gmm_point *points, size_t count, unsigned components)
{
    return (struct gmm_training){
        .kernel = gmm_kernel_best(),
        .points = points,
        .count = count,
        .components = components,
        .time_deviation_min = 1,
        .tolerance = 1e-5,
        .steps_max = 200,
    };
}

static void draw(struct gmm_point *points, uint64_t seed)
{
    struct random random = {seed};
    for (size_t i = 0; i < POINTS; i++) {
        double pick = random_unit(&random);
        const struct gmm_component *from = &truth[(pick >= 0.5) + (pick >= 0.8)];
        double offset = from->page_deviation * normal(&random);
        points[i].page = from->page + offset;
        points[i].time =
            (float)(from->time + from->slope * offset + from->time_deviation * normal(&random));
    }
}

static void assert_near(double value, double expected, double slack)
{
    if (!(fabs(value - expected) <= slack))
        fail_msg("%.9g is not within %g of %.9g", value, slack, expected);
}

static void assert_has(const struct gmm *gmm, const struct gmm_component *expected)
{
    unsigned nearest = 0;
    for (unsigned k = 1; k < gmm->count; k++)
        if (fabs(gmm->page[k] - expected->page) < fabs(gmm->page[nearest] - expected->page))
            nearest = k;
    struct gmm_component found = gmm_get(gmm, nearest);
    assert_near(found.weight, expected->weight, 0.03);
    assert_near(found.page, expected->page, 0.15 * expected->page_deviation);
    assert_near(found.time, expected->time, 0.2 * expected->time_deviation);
    assert_near(found.page_deviation / expected->page_deviation, 1, 0.1);
    assert_near(found.slope, expected->slope, 1);
    assert_near(found.time_deviation / expected->time_deviation, 1, 0.1);
}

static void a_known_mixture_is_recovered_and_a_warm_start_is_quick(void **state)
{
    (void)state;
    const struct gmm_kernel *kernels[] = {gmm_kernel_portable(), gmm_kernel_best()};
    for (size_t i = 0; i < ARRAY_COUNT(kernels); i++) {
        struct gmm_point points[POINTS];
        struct gmm_training training = training_on(points, POINTS, 3);
        training.kernel = kernels[i];
        struct gmm gmm = {0};
        draw(points, 1);
        unsigned cold = gmm_fit(&gmm, &training);
        assert_true(cold < training.steps_max);
        for (size_t k = 0; k < ARRAY_COUNT(truth); k++)
            assert_has(&gmm, &truth[k]);
        draw(points, 2);
        assert_true(gmm_fit(&gmm, &training) < cold);
    }
}

static void likelihood_never_falls(void **state)
{
    (void)state;
    static const unsigned sizes[] = {1, 5, 64};
    for (size_t i = 0; i < 2 * ARRAY_COUNT(sizes); i++) {
        struct gmm_point points[POINTS];
        draw(points, i);
        struct gmm_training training = training_on(points, 1000, sizes[i / 2]);
        training.time_deviation_min = i % 2 ? 500 : 1; /* a limit that binds, and one that not */
        training.steps_max = 0;
        struct gmm gmm = {0};
        gmm_fit(&gmm, &training);
        double first = gmm_step(&gmm, &training);
        double before = first;
        for (int step = 0; step < 30; step++) {
            double likelihood = gmm_step(&gmm, &training);
            assert_true(likelihood >= before - 1e-4);
            before = likelihood;
        }
        assert_true(sizes[i / 2] == 1 || before > first + 0.01);
    }
}

/* The textbook formula, from the covariance matrix itself. */
static double density(const struct gmm_component *c, struct gmm_point point)
{
    double pp = c->page_deviation * c->page_deviation;
    double pt = c->slope * pp;
    double tt = c->time_deviation * c->time_deviation + c->slope * pt;
    double determinant = pp * tt - pt * pt;
    double p = point.page - c->page;
    double t = point.time - c->time;
    double distance = (tt * p * p - 2 * pt * p * t + pp * t * t) / determinant;
    return c->weight * exp(-distance / 2) / (2 * M_PI * sqrt(determinant));
}

static void assert_scores(const struct gmm_kernel *kernel, const struct gmm *gmm,
                          struct gmm_point point)
{
    float shares[GMM_COMPONENTS_MAX];
    float score = kernel->score(gmm, point, shares);
    double terms[GMM_COMPONENTS_MAX];
    double sum = 0;
    for (unsigned k = 0; k < gmm->count; k++) {
        struct gmm_component component = gmm_get(gmm, k);
        terms[k] = density(&component, point);
        sum += terms[k];
    }
    assert_near(score, log(sum), 1e-4);
    for (unsigned k = 0; k < gmm->count; k++)
        assert_near(shares[k], terms[k] / sum, 1e-4);
}

static void both_kernels_agree_with_the_formula(void **state)
{
    (void)state;
    static const unsigned sizes[] = {GMM_COMPONENTS_MAX, 64, 9, 8, 7, 1};
    struct gmm gmm = {0};
    for (size_t i = 0; i < ARRAY_COUNT(sizes); i++) {
        struct gmm_point points[POINTS];
        draw(points, i);
        struct gmm_training training = training_on(points, 2000, sizes[i]);
        training.steps_max = 3;
        gmm_fit(&gmm, &training);
        for (size_t p = 0; p < training.count; p += 10) {
            assert_scores(gmm_kernel_portable(), &gmm, points[p]);
            assert_scores(gmm_kernel_best(), &gmm, points[p]);
        }
    }
}

static void assert_sound(const struct gmm *gmm, const struct gmm_training *training)
{
    double total = 0;
    for (unsigned k = 0; k < gmm->count; k++)
        total += gmm_get(gmm, k).weight;
    assert_near(total, 1, 1e-3);
    float shares[GMM_COMPONENTS_MAX];
    float inside = training->kernel->score(gmm, training->points[0], shares);
    float outside = training->kernel->score(gmm, (struct gmm_point){0x1p64, 0}, shares);
    assert_true(inside > -100 && inside < 0);
    assert_true(isfinite(outside) && outside < inside);
}

/* Each shape starts from the model of the one before, however far away that lies. */
static void degenerate_points_give_a_sound_model(void **state)
{
    (void)state;
    static const struct {
        size_t count;
        double first, page_step;
        float time_step;
    } shapes[] = {
        {1, 5, 0, 0},       {500, 0x1p52, 0, 0}, {500, 0, 1, 0}, {500, FAR, 0, 1},
        {500, 0, 1000, 20}, {2, 0, 0x1p62, 1},   {500, 7, 0, 0},
    };
    const struct gmm_kernel *kernels[] = {gmm_kernel_portable(), gmm_kernel_best()};
    struct gmm gmm = {0};
    for (size_t i = 0; i < 2 * ARRAY_COUNT(shapes); i++) {
        size_t shape = i % ARRAY_COUNT(shapes);
        struct gmm_point points[500];
        for (size_t p = 0; p < shapes[shape].count; p++)
            points[p] =
                (struct gmm_point){shapes[shape].first + shapes[shape].page_step * (double)p,
                                   shapes[shape].time_step * (float)p};
        struct gmm_training training = training_on(points, shapes[shape].count, 20);
        training.kernel = kernels[i / ARRAY_COUNT(shapes)];
        training.steps_max = 6;
        gmm_fit(&gmm, &training);
        assert_sound(&gmm, &training);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_known_mixture_is_recovered_and_a_warm_start_is_quick),
        cmocka_unit_test(likelihood_never_falls),
        cmocka_unit_test(both_kernels_agree_with_the_formula),
        cmocka_unit_test(degenerate_points_give_a_sound_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
