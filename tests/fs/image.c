#include "image.h"

#include "device/fault.h"
#include "device/memory.h"
#include "store/check.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

const struct fs_config image_config = {.cache_size = MIB, .fine_max = 2048, .policy = POLICY_REUSE};

const struct format_options image_tiered = {
    .size = 4 * MIB, .meta_size = 1296 * KIB, .slow_size = 2 * MIB, .chunk_size = 64 * KIB};

static int litter(struct device *memory)
{
    uint8_t block[BLOCK_BYTES];
    memset(block, IMAGE_LITTER, sizeof(block));
    int result = 0;
    for (uint64_t offset = 0; offset < memory->size && result == 0; offset += sizeof(block))
        result = memory_device_poke(memory, block, sizeof(block), offset);
    return result;
}

static int make_littered(uint64_t size, uint32_t sector, struct device **memory,
                         struct device **faulty)
{
    int result = memory_device_create(size, sector, memory);
    if (result != 0)
        return result;
    result = litter(*memory);
    if (result == 0)
        result = fault_create(*memory, faulty);
    if (result != 0)
        device_close(*memory);
    return result;
}

int image_create(const struct format_options *format, uint32_t sector, struct image *image,
                 struct error *error)
{
    *image = (struct image){0};
    error_format(error, "cannot make an image");
    int result = make_littered(format->size, sector, &image->memory, &image->device);
    if (result == 0 && format->slow_size)
        result = make_littered(format->slow_size, sector, &image->slow_memory, &image->slow);
    struct format_options paired = *format;
    paired.slow = image->slow_memory;
    struct superblock_damage damage;
    if (result == 0)
        result = format_device(image->memory, &paired, error);
    if (result == 0)
        result = superblock_read(image->memory, &image->super, &damage, error);
    if (result != 0)
        image_destroy(image);
    return result;
}

void image_destroy(struct image *image)
{
    device_close(image->device);
    device_close(image->slow);
}

static void note_finding(void *context, const struct check_finding *finding)
{
    error_format(context, "fsck finds %s: %s", finding->name, finding->text);
}

int image_check(struct device *device, struct error *error)
{
    return image_check_pair(device, NULL, error);
}

int image_check_pair(struct device *device, struct device *slow, struct error *error)
{
    struct check_options options = {
        .mode = CHECK_ONLY, .report = note_finding, .context = error, .slow = slow};
    struct check_result found;
    int result = check_device(device, &options, &found, error);
    return result == 0 && found.findings ? -EUCLEAN : result;
}

unsigned image_effort(unsigned full)
{
    const char *sanitizer = getenv("GRAINFS_SANITIZE");
    return sanitizer && strcmp(sanitizer, "none") != 0 ? (unsigned)div_up(full, 6) : full;
}
