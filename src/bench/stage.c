#include "bench/stage.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

int stage_create(struct stage *stage, unsigned threads, unsigned batch, uint32_t largest_request)
{
    uint64_t lane_size = align_up(sizeof(struct lane) + LANE_BYTES + largest_request, BLOCK_BYTES);
    int fd = memfd_create("grainfs-bench", MFD_CLOEXEC);
    if (fd < 0)
        return error_errno();
    if (!ftruncate(fd, (off_t)(lane_size * threads)))
        return stage_attach(stage, fd, threads, batch);
    int rc = error_errno();
    close(fd);
    return rc;
}

int stage_attach(struct stage *stage, int fd, unsigned threads, unsigned batch)
{
    struct stat status;
    void *memory = MAP_FAILED;
    if (!fstat(fd, &status))
        memory = mmap(NULL, (size_t)status.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (memory == MAP_FAILED) {
        int rc = error_errno();
        close(fd);
        return rc;
    }
    *stage = (struct stage){fd, threads, batch, (size_t)status.st_size, memory};
    return 0;
}

void stage_close(struct stage *stage)
{
    if (!stage->memory)
        return;
    munmap(stage->memory, stage->size);
    close(stage->fd);
    stage->memory = NULL;
}
