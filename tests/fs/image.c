#include "image.h"

#include "device/fault.h"
#include "device/memory.h"
#include "store/check.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

const struct fs_config image_config = {.cache_size = MIB, .fine_max = 2048, .policy = POLICY_REUSE};

static int litter(struct device *memory)
{
    uint8_t block[BLOCK_BYTES];
    memset(block, IMAGE_LITTER, sizeof(block));
    int result = 0;
    for (uint64_t offset = 0; offset < memory->size && result == 0; offset += sizeof(block))
        result = memory_device_poke(memory, block, sizeof(block), offset);
    return result;
}

int image_create(const struct format_options *format, uint32_t sector, struct image *image,
                 struct error *error)
{
    error_format(error, "cannot make an image");
    int result = memory_device_create(format->size, sector, &image->memory);
    if (result != 0)
        return result;
    struct superblock_damage damage;
    result = litter(image->memory);
    if (result == 0)
        result = format_device(image->memory, format, error);
    if (result == 0)
        result = superblock_read(image->memory, &image->super, &damage, error);
    if (result == 0)
        result = fault_create(image->memory, &image->device);
    if (result != 0)
        device_close(image->memory);
    return result;
}

static void note_finding(void *context, const struct check_finding *finding)
{
    error_format(context, "fsck finds %s: %s", finding->name, finding->text);
}

int image_check(struct device *device, struct error *error)
{
    struct check_options options = {.mode = CHECK_ONLY, .report = note_finding, .context = error};
    struct check_result found;
    int result = check_device(device, &options, &found, error);
    return result == 0 && found.findings ? -EUCLEAN : result;
}

unsigned image_effort(unsigned full)
{
    const char *sanitizer = getenv("GRAINFS_SANITIZE");
    return sanitizer && strcmp(sanitizer, "none") != 0 ? (unsigned)div_up(full, 6) : full;
}
