/* Fixed-order integers at any alignment. The image's own fields are little-endian. */
#ifndef GRAINFS_STORE_BYTES_H
#define GRAINFS_STORE_BYTES_H

#include <endian.h>
#include <stdint.h>
#include <string.h>

static inline uint32_t bytes_get32(const uint8_t *at)
{
    uint32_t value;
    memcpy(&value, at, sizeof(value));
    return le32toh(value);
}

static inline uint64_t bytes_get64(const uint8_t *at)
{
    uint64_t value;
    memcpy(&value, at, sizeof(value));
    return le64toh(value);
}

/* SQLite's headers are big-endian. */
static inline uint32_t bytes_get32_big(const uint8_t *at)
{
    return __builtin_bswap32(bytes_get32(at));
}

static inline void bytes_put32(uint8_t *at, uint32_t value)
{
    value = htole32(value);
    memcpy(at, &value, sizeof(value));
}

static inline void bytes_put64(uint8_t *at, uint64_t value)
{
    value = htole64(value);
    memcpy(at, &value, sizeof(value));
}

#endif
