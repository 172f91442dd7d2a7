/*
 * The input is what a faulty client does to its session, mixed with the daemon's turns. The client
 * has the token of one file. It must never get the bytes of another, and a second, sound client
 * must go on getting the right ones.
 */
#include "daemon/session.h"
#include "fs/sharing.h"
#include "specimen.h"
#include "store/format.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define FILE_BYTES (160 * KIB + 77)
#define STEPS_MAX 200
#define LANES 2
#define PRIVATE_BYTE 0xee

enum step {
    POST,
    POST_AGAIN,
    SCRIBBLE_LANE,
    SCRIBBLE_HEAD,
    LOG_HITS,
    SERVE,
    POLL,
    COLLECT,
    REOPEN,
    READ_SOUNDLY,
    STEPS
};

const char fuzz_name[] = "ring";
const unsigned fuzz_seeds = 150;

struct client {
    struct session *session;
    struct ring_session *shared;
};

struct shared_file {
    struct fs_entry entry;
    struct fs_file *file;
    struct fs_token token;
};

struct scene {
    struct fs *fs;
    struct fs_reader *reader;
    struct shared_file public, private;
    struct client faulty, sound;
};

static uint8_t public_bytes[FILE_BYTES], private_bytes[FILE_BYTES];

static void write_file(struct fs *fs, const char *name, const uint8_t *bytes)
{
    struct fs_entry entry;
    struct fs_file *file;
    fuzz_require(fs_make(fs, FS_ROOT, name, &(struct fs_node){.mode = S_IFREG}, &entry) == 0);
    fuzz_require(fs_open(fs, entry.stat.st_ino, O_WRONLY, &file) == 0);
    fuzz_require(fs_pwrite(fs, file, bytes, FILE_BYTES, 0) == FILE_BYTES);
    fs_close(fs, file);
}

static struct device *copy_image(void)
{
    static struct device *image;
    if (!image) {
        struct fs *fs;
        fuzz_random_bytes(&(struct random){1}, public_bytes, FILE_BYTES);
        memset(private_bytes, PRIVATE_BYTE, FILE_BYTES);
        fuzz_require(memory_device_create(FORMAT_IMAGE_MIN, 512, &image) == 0);
        fuzz_require(format_device(image, &(struct format_options){0}, NULL) == 0);
        fuzz_require(specimen_start(&(struct specimen){.device = image}, POLICY_LRU, &fs) == 0);
        write_file(fs, "public", public_bytes);
        write_file(fs, "private", private_bytes);
        fuzz_require(fs_stop(fs) == 0);
    }
    struct device *copy;
    fuzz_require(memory_device_clone(image, DEVICE_READ_ONLY, &copy) == 0);
    return copy;
}

static void share(struct fs *fs, const char *name, struct shared_file *shared)
{
    fuzz_require(fs_lookup(fs, FS_ROOT, name, &shared->entry) == 0);
    fuzz_require(fs_open(fs, shared->entry.stat.st_ino, O_RDONLY, &shared->file) == 0);
    shared->token = fs_token(fs, shared->file, true);
    fuzz_require(shared->token.secret);
}

static void attach(struct fs *fs, struct client *client)
{
    int fd;
    fuzz_require(session_open(fs, &client->session, &fd) == 0);
    client->shared = mmap(NULL, sizeof(*client->shared), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    fuzz_require(client->shared != MAP_FAILED);
    close(fd);
}

static struct ring_request *post(struct client *client, unsigned index, struct fs_token token,
                                 uint64_t offset, uint32_t size, uint32_t buffer)
{
    struct ring_lane *lane = &client->shared->lanes[index];
    struct ring_request *request = &lane->requests[lane->posted++ % RING_DEPTH];
    request->secret = token.secret;
    request->slot = token.slot;
    request->offset = offset;
    request->size = size;
    request->buffer = buffer;
    client->shared->pending |= 1U << index;
    return request;
}

/* Mostly below `range`; otherwise just under a power of two, where sums overflow. */
static uint64_t take_number(struct fuzz_input *input, uint64_t range)
{
    uint64_t form = fuzz_take(input, 1), value = fuzz_take(input, 3);
    if (form % 4 == 0)
        return (UINT64_C(2) << form / 4) - value % 256;
    return value % range >> form / 4 % 12;
}

static void post_anything(struct scene *scene, struct fuzz_input *input)
{
    uint64_t form = fuzz_take(input, 1);
    struct fs_token token = scene->public.token;
    if (form % 8 == 0)
        token.slot = scene->private.token.slot;
    else if (form % 8 == 1)
        token.slot = (uint32_t)take_number(input, 64);
    else if (form % 8 == 2)
        token = (struct fs_token){.slot = scene->private.token.slot, .secret = form / 128};
    uint64_t offset = take_number(input, 2 * FILE_BYTES);
    uint32_t size = (uint32_t)take_number(input, RING_BUFFER_BYTES);
    uint32_t buffer = (uint32_t)take_number(input, RING_BUFFER_BYTES);
    post(&scene->faulty, form / 8 % LANES, token, offset, size, buffer);
}

static void scribble(struct fuzz_input *input, void *bytes, size_t size)
{
    uint64_t at = take_number(input, size) % size;
    for (uint64_t count = 1 + fuzz_take(input, 1) % 8; count > 0 && at < size; count--)
        ((uint8_t *)bytes)[at++] = (uint8_t)fuzz_take(input, 1);
}

static void log_hits(struct ring_session *shared, struct fuzz_input *input)
{
    struct ring_tally *tally = &shared->tallies[0];
    uint32_t first = (uint32_t)take_number(input, MIB), stride = (uint32_t)fuzz_take(input, 1);
    for (uint32_t i = 0, count = 16 * (uint32_t)fuzz_take(input, 1); i < count; i++)
        tally->log[tally->logged++ % RING_LOG_ENTRIES] = first + i * stride;
    tally->fine_hits += take_number(input, 100);
    shared->tallies_used |= 1;
}

/* Twice, so that the second read may come from the cache. */
static void read_soundly(struct scene *scene, struct fuzz_input *input)
{
    bool private = fuzz_take(input, 1) % 2;
    uint64_t offset = take_number(input, FILE_BYTES) % FILE_BYTES;
    uint32_t size = (uint32_t)(take_number(input, 3 * BLOCK_BYTES) % RING_BUFFER_BYTES);
    struct fs_token token = private ? scene->private.token : scene->public.token;
    const struct ring_lane *lane = &scene->sound.shared->lanes[0];
    for (int i = 0; i < 2; i++) {
        const struct ring_request *request = post(&scene->sound, 0, token, offset, size, 0);
        fuzz_require(session_serve(scene->sound.session, scene->reader));
        fs_reader_drain(scene->reader);
        fuzz_require(request->done == lane->posted);
        fuzz_require(request->result == (int32_t)min_u64(size, FILE_BYTES - offset));
        fuzz_require(memcmp(lane->buffer, (private ? private_bytes : public_bytes) + offset,
                            (size_t)request->result) == 0);
    }
}

static void take_step(struct scene *scene, struct fuzz_input *input)
{
    struct ring_session *shared = scene->faulty.shared;
    uint64_t choice = fuzz_take(input, 1);
    struct ring_lane *lane = &shared->lanes[choice / STEPS % LANES];
    struct session_counts counts = {0};
    switch (choice % STEPS) {
    case POST:
        post_anything(scene, input);
        break;
    case POST_AGAIN:
        lane->posted += (uint32_t)take_number(input, 2 * (uint64_t)RING_DEPTH);
        shared->pending = UINT32_MAX;
        break;
    case SCRIBBLE_LANE:
        scribble(input, lane, offsetof(struct ring_lane, requests[8]));
        break;
    case SCRIBBLE_HEAD:
        scribble(input, shared, offsetof(struct ring_session, tallies[0].log[8]));
        break;
    case LOG_HITS:
        log_hits(shared, input);
        break;
    case SERVE:
        session_serve(scene->faulty.session, scene->reader);
        break;
    case POLL:
        fs_reader_poll(scene->reader);
        break;
    case COLLECT:
        session_collect(scene->faulty.session, &counts);
        break;
    case REOPEN:
        fs_reader_drain(scene->reader);
        fs_close(scene->fs, scene->public.file);
        fs_forget(scene->fs, scene->public.entry.stat.st_ino, 1);
        share(scene->fs, "public", &scene->public);
        break;
    default:
        read_soundly(scene, input);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const enum policy_kind policies[] = {POLICY_LRU, POLICY_REUSE, POLICY_GMM};
    struct fuzz_input input = {data, size};
    struct device *device = copy_image();
    struct scene scene;
    enum policy_kind policy = policies[fuzz_take(&input, 1) % ARRAY_COUNT(policies)];
    fuzz_require(specimen_start(&(struct specimen){.device = device}, policy, &scene.fs) == 0);
    fuzz_require(fs_reader_open(scene.fs, &scene.reader) == 0);
    share(scene.fs, "public", &scene.public);
    share(scene.fs, "private", &scene.private);
    attach(scene.fs, &scene.faulty);
    attach(scene.fs, &scene.sound);
    for (int i = 0; i < STEPS_MAX && input.size > 0; i++)
        take_step(&scene, &input);

    /* Closed with its reads still in flight, as when the client is killed. */
    session_serve(scene.faulty.session, scene.reader);
    session_close(scene.faulty.session);
    read_soundly(&scene, &(struct fuzz_input){(const uint8_t *)"\0\1\0\0\0\1\xff\0", 9});
    for (size_t i = 0; i < LANES; i++)
        fuzz_require(
            !memmem(scene.faulty.shared->lanes[i].buffer, RING_BUFFER_BYTES, private_bytes, 32));
    session_close(scene.sound.session);
    munmap(scene.faulty.shared, sizeof(struct ring_session));
    munmap(scene.sound.shared, sizeof(struct ring_session));
    fs_reader_close(scene.reader);
    fuzz_require(fs_stop(scene.fs) == 0);
    device_close(device);
    return 0;
}

size_t fuzz_seed(struct random *random, uint8_t seed[FUZZ_SEED_MAX])
{
    return fuzz_random_bytes(random, seed, 1 + random_below(random, FUZZ_SEED_MAX / 2));
}
