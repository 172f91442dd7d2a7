#include "base/mapping.h"

#include "base/util.h"

#include <sys/mman.h>
#include <unistd.h>

char *mapping_aligned(int fd, uint64_t size, int protection, uint64_t alignment)
{
    size = align_up(size, (uint64_t)getpagesize());
    char *span = mmap(NULL, size + alignment, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (span == MAP_FAILED)
        return NULL;
    uint64_t lead = align_up((uintptr_t)span, alignment) - (uintptr_t)span;
    char *base = span + lead;
    if (mmap(base, size, protection, MAP_SHARED | MAP_FIXED, fd, 0) == MAP_FAILED) {
        munmap(span, size + alignment);
        return NULL;
    }
    if (lead)
        munmap(span, lead);
    munmap(base + size, alignment - lead);
    return base;
}

void *mapping_zeroed(uint64_t size)
{
    void *mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return mapping == MAP_FAILED ? NULL : mapping;
}

void mapping_free(void *mapping, uint64_t size)
{
    if (mapping)
        munmap(mapping, size);
}
