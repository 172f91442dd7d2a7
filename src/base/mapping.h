/* Mappings: shared ones at addresses that huge pages can back, and zeroed tables. */
#ifndef GRAINFS_BASE_MAPPING_H
#define GRAINFS_BASE_MAPPING_H

#include <stdint.h>

/* Maps `size` bytes of `fd` at a multiple of `alignment`. Returns NULL and sets errno on failure.
 */
char *mapping_aligned(int fd, uint64_t size, int protection, uint64_t alignment);

/* Aligned to a page, and resident only where it has been written. NULL for lack of memory. */
void *mapping_zeroed(uint64_t size);

/* NULL is allowed. */
void mapping_free(void *mapping, uint64_t size);

#endif
