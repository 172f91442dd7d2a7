/*
 * The mixture's density, in two versions that agree to rounding. Both subtract a component's mean
 * page in double before narrowing, since pages need more than a float's 24 bits, and both work
 * relative to the largest term, since far from every mean all densities underflow.
 */
#include "policy/gmm.h"

#include <math.h>

#define NEGLIGIBLE (-30.0F) /* as a log, relative to the largest term */

static float portable_term(const struct gmm *gmm, unsigned k, struct gmm_point point)
{
    float offset = (float)(point.page - gmm->page[k]);
    float page = offset * gmm->page_scale[k];
    float time = (point.time - gmm->time[k] - gmm->slope[k] * offset) * gmm->time_scale[k];
    float term = gmm->log_peak[k] - 0.5F * (page * page + time * time);
    return term > GMM_LOG_ZERO ? term : GMM_LOG_ZERO;
}

static float portable_score(const struct gmm *gmm, struct gmm_point point,
                            float shares[GMM_COMPONENTS_MAX])
{
    float top = GMM_LOG_ZERO;
    for (unsigned k = 0; k < gmm->count; k++) {
        shares[k] = portable_term(gmm, k, point);
        top = shares[k] > top ? shares[k] : top;
    }
    float sum = 0;
    for (unsigned k = 0; k < gmm->count; k++) {
        shares[k] = shares[k] - top > NEGLIGIBLE ? expf(shares[k] - top) : 0;
        sum += shares[k];
    }
    float scale = 1 / sum;
    for (unsigned k = 0; k < gmm->count; k++)
        shares[k] *= scale;
    return top + logf(sum);
}

const struct gmm_kernel *gmm_kernel_portable(void)
{
    static const struct gmm_kernel kernel = {"portable", portable_score};
    return &kernel;
}

#ifdef __x86_64__

#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,fma")))

AVX2 static __m256 avx2_terms(const struct gmm *gmm, unsigned k, __m256d at_page, __m256 at_time)
{
    __m128 low = _mm256_cvtpd_ps(at_page - _mm256_loadu_pd(&gmm->page[k]));
    __m128 high = _mm256_cvtpd_ps(at_page - _mm256_loadu_pd(&gmm->page[k + 4]));
    __m256 offset = _mm256_set_m128(high, low);
    __m256 page = offset * _mm256_loadu_ps(&gmm->page_scale[k]);
    __m256 time = _mm256_fnmadd_ps(_mm256_loadu_ps(&gmm->slope[k]), offset,
                                   at_time - _mm256_loadu_ps(&gmm->time[k])) *
                  _mm256_loadu_ps(&gmm->time_scale[k]);
    __m256 terms = _mm256_fnmadd_ps(_mm256_set1_ps(0.5F), _mm256_fmadd_ps(page, page, time * time),
                                    _mm256_loadu_ps(&gmm->log_peak[k]));
    return _mm256_max_ps(terms, _mm256_set1_ps(GMM_LOG_ZERO));
}

/* For x <= 0: e^x = 2^n e^r with |r| <= ln(2)/2, where seven terms of the series fill a float. */
AVX2 static __m256 avx2_exp(__m256 x)
{
    static const float series[] = {1.0F / 120, 1.0F / 24, 1.0F / 6, 0.5F, 1, 1};
    x = _mm256_max_ps(x, _mm256_set1_ps(NEGLIGIBLE));
    __m256 n = _mm256_round_ps(x * _mm256_set1_ps((float)M_LOG2E),
                               _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC);
    __m256 r = _mm256_fnmadd_ps(n, _mm256_set1_ps((float)M_LN2), x);
    __m256 power = _mm256_set1_ps(1.0F / 720);
#pragma GCC unroll 6
    for (unsigned i = 0; i < 6; i++)
        power = _mm256_fmadd_ps(power, r, _mm256_set1_ps(series[i]));
    __m256i exponent = _mm256_slli_epi32(_mm256_cvtps_epi32(n), 23);
    return _mm256_castsi256_ps(_mm256_add_epi32(_mm256_castps_si256(power), exponent));
}

/* These two leave their result in every lane. */
AVX2 static __m256 avx2_largest(__m256 v)
{
    v = _mm256_max_ps(v, _mm256_permute2f128_ps(v, v, 1));
    v = _mm256_max_ps(v, _mm256_permute_ps(v, _MM_SHUFFLE(1, 0, 3, 2)));
    return _mm256_max_ps(v, _mm256_permute_ps(v, _MM_SHUFFLE(2, 3, 0, 1)));
}

AVX2 static __m256 avx2_total(__m256 v)
{
    v += _mm256_permute2f128_ps(v, v, 1);
    v += _mm256_permute_ps(v, _MM_SHUFFLE(1, 0, 3, 2));
    return v + _mm256_permute_ps(v, _MM_SHUFFLE(2, 3, 0, 1));
}

AVX2 static float avx2_score(const struct gmm *gmm, struct gmm_point point,
                             float shares[GMM_COMPONENTS_MAX])
{
    unsigned count = gmm->count;
    __m256 top = _mm256_set1_ps(GMM_LOG_ZERO);
    for (unsigned k = 0; k < count; k += GMM_LANES) {
        __m256 terms = avx2_terms(gmm, k, _mm256_set1_pd(point.page), _mm256_set1_ps(point.time));
        _mm256_storeu_ps(&shares[k], terms);
        top = _mm256_max_ps(top, terms);
    }
    top = avx2_largest(top);
    __m256 sum = _mm256_setzero_ps();
    for (unsigned k = 0; k < count; k += GMM_LANES) {
        __m256 terms = avx2_exp(_mm256_loadu_ps(&shares[k]) - top);
        _mm256_storeu_ps(&shares[k], terms);
        sum += terms;
    }
    sum = avx2_total(sum);
    __m256 scale = _mm256_set1_ps(1) / sum;
    for (unsigned k = 0; k < count; k += GMM_LANES)
        _mm256_storeu_ps(&shares[k], _mm256_loadu_ps(&shares[k]) * scale);
    return top[0] + logf(sum[0]);
}

#endif

const struct gmm_kernel *gmm_kernel_best(void)
{
#ifdef __x86_64__
    static const struct gmm_kernel avx2 = {"avx2", avx2_score};
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &avx2;
#endif
    return gmm_kernel_portable();
}
