/*
 * The first byte chooses which copies change and whether their checksums are made right. The rest
 * is XORed over a valid superblock.
 */
#include "exercise.h"
#include "specimen.h"

#include <string.h>

enum {
    STAMP = 1,
    FIRST = 2,
    SPARE = 4,
    LOGGED = 8,
    TIERED = 16
};

const char fuzz_name[] = "superblock";
const unsigned fuzz_seeds = 80;

static void check_decoded(const struct superblock *super)
{
    struct region data[SUPERBLOCK_REGIONS + 2];
    uint64_t blocks = 0;
    for (size_t i = 0, count = superblock_data_regions(super, data); i < count; i++) {
        fuzz_require(superblock_holds_data(super, data[i].start, data[i].count));
        fuzz_require(!superblock_holds_data(super, data[i].start - 1, 1));
        fuzz_require(!superblock_holds_data(super, region_end(data[i]), 1));
        blocks += data[i].count;
    }
    fuzz_require(blocks == superblock_data_blocks(super));

    uint8_t block[BLOCK_BYTES], again[BLOCK_BYTES];
    struct superblock decoded;
    superblock_encode(super, block);
    fuzz_require(superblock_decode(block, &decoded, NULL) == 0);
    superblock_encode(&decoded, again);
    fuzz_require(memcmp(block, again, BLOCK_BYTES) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct fuzz_input input = {data, size};
    uint64_t flags = fuzz_take(&input, 1);
    struct specimen specimen = specimen_copy(flags & LOGGED, flags & TIERED);
    uint8_t block[BLOCK_BYTES];
    superblock_encode(&specimen.super, block);
    for (size_t i = 0; i < BLOCK_BYTES && input.size > 0; i++)
        block[i] ^= (uint8_t)fuzz_take(&input, 1);
    if (flags & STAMP)
        superblock_stamp(block);

    struct superblock super;
    struct error error = {""};
    if (superblock_decode(block, &super, &error) == 0)
        check_decoded(&super);
    else
        fuzz_require(error.text[0]);
    if (flags & FIRST)
        memory_device_poke(specimen.device, block, BLOCK_BYTES, SUPERBLOCK_PRIMARY * BLOCK_BYTES);
    if (flags & SPARE)
        memory_device_poke(specimen.device, block, BLOCK_BYTES, SUPERBLOCK_SPARE * BLOCK_BYTES);
    if (flags & (FIRST | SPARE))
        exercise_image(&specimen);
    specimen_close(&specimen);
    return 0;
}

size_t fuzz_seed(struct random *random, uint8_t seed[FUZZ_SEED_MAX])
{
    static const size_t fields[] = {16,  20,  24,  32,  40,  48,  128, 144, 152,
                                    160, 164, 168, 176, 256, 264, 272, 280};
    size_t size = 1 + 288;
    memset(seed, 0, size);
    seed[0] = (uint8_t)(random_below(random, 32) | (random_below(random, 4) ? STAMP : 0));
    for (uint64_t count = 1 + random_below(random, 2); count > 0; count--)
        seed[1 + fields[random_below(random, ARRAY_COUNT(fields))] + random_below(random, 3) / 2] =
            (uint8_t)(1 << random_below(random, 8));
    return size;
}
