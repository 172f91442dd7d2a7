/* Shared mappings at addresses that huge pages can back. */
#ifndef GRAINFS_BASE_MAPPING_H
#define GRAINFS_BASE_MAPPING_H

#include <stdint.h>

/* Maps `size` bytes of `fd` at a multiple of `alignment`. Returns NULL and sets errno on failure.
 */
char *mapping_aligned(int fd, uint64_t size, int protection, uint64_t alignment);

#endif
