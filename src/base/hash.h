/* Integer hashing for tables in memory. Nothing on disk depends on these. */
#ifndef GRAINFS_BASE_HASH_H
#define GRAINFS_BASE_HASH_H

#include <stdint.h>

#define HASH_GOLDEN UINT64_C(0x9e3779b97f4a7c15)

/* A bijection in which every input bit moves every output bit (SplitMix64's constants). */
static inline uint64_t hash_mix(uint64_t x)
{
    x = (x ^ (x >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    x = (x ^ (x >> 27)) * UINT64_C(0x94d049bb133111eb);
    return x ^ (x >> 31);
}

static inline uint64_t hash_pair(uint64_t a, uint64_t b)
{
    return hash_mix(a * HASH_GOLDEN + b);
}

/* Maps a hash evenly onto [0, count) by its high bits, without dividing. */
static inline uint64_t hash_reduce(uint64_t hash, uint64_t count)
{
    return (uint64_t)(((unsigned __int128)hash * count) >> 64);
}

#endif
