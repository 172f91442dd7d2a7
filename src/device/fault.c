#include "device/fault.h"

#include "base/clock.h"
#include "base/list.h"
#include "base/random.h"
#include "base/util.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define AWAIT_NS (10 * NS_PER_S)

struct held_write {
    struct list link;
    uint64_t offset;
    size_t length;
    char *bytes;
};

enum read_hold {
    HOLD_NONE,
    HOLD_ARMED,
    HOLD_CAUGHT,
};

struct fault {
    struct device device;
    struct device *lower;

    pthread_mutex_t lock; /* guards all that follows */
    struct list writes;   /* oldest first */
    size_t write_count;
    uint64_t until_cut;
    bool cut;
    struct fault_rule rule;
    fault_watcher *watcher;
    void *context;

    pthread_cond_t hold_changed;
    enum read_hold hold;
    uint64_t hold_start, hold_end;
    uint64_t releases;
};

static struct fault *fault_lock(struct device *device)
{
    struct fault *fault = container_of(device, struct fault, device);
    pthread_mutex_lock(&fault->lock);
    return fault;
}

static void fault_unlock(struct fault *fault)
{
    pthread_mutex_unlock(&fault->lock);
}

static bool overlaps(const struct fault_event *event, uint64_t start, uint64_t end)
{
    return event->offset + event->length > start && (end == 0 || event->offset < end);
}

static bool rule_strikes(struct fault_rule *rule, const struct fault_event *event)
{
    if (!(rule->ops & event->op) ||
        (event->op != FAULT_FLUSH && !overlaps(event, rule->start, rule->end)))
        return false;
    if (rule->skip > 0) {
        rule->skip--;
        return false;
    }
    if (rule->count > 0 && --rule->count == 0)
        rule->ops = 0;
    return true;
}

/* Runs the watcher, without the lock. */
static bool announce(struct device *device, const struct fault_event *event)
{
    struct fault *fault = fault_lock(device);
    fault_watcher *watcher = fault->cut ? NULL : fault->watcher;
    void *context = fault->context;
    fault_unlock(fault);
    return !watcher || watcher(context, event);
}

/* Decides whether an operation starts at all. The power may go during one that does. */
static int begin(struct fault *fault, const struct fault_event *event)
{
    if (fault->cut)
        return -EIO;
    if (event->op != FAULT_READ && fault->until_cut > 0 && --fault->until_cut == 0)
        fault->cut = true;
    return rule_strikes(&fault->rule, event) ? -EIO : 0;
}

static void overlay(struct fault *fault, char *buffer, size_t length, uint64_t offset)
{
    list_for_each (link, &fault->writes) {
        const struct held_write *write = container_of(link, struct held_write, link);
        uint64_t start = max_u64(offset, write->offset);
        uint64_t end = min_u64(offset + length, write->offset + write->length);
        if (start < end)
            memcpy(buffer + (start - offset), write->bytes + (start - write->offset), end - start);
    }
}

static void wait_if_held(struct fault *fault, const struct fault_event *event)
{
    if (fault->hold != HOLD_ARMED || !overlaps(event, fault->hold_start, fault->hold_end))
        return;
    fault->hold = HOLD_CAUGHT;
    pthread_cond_broadcast(&fault->hold_changed);
    for (uint64_t releases = fault->releases; releases == fault->releases;)
        pthread_cond_wait(&fault->hold_changed, &fault->lock);
}

static int fault_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    struct fault_event event = {FAULT_READ, offset, length};
    announce(device, &event);
    struct fault *fault = fault_lock(device);
    int result = begin(fault, &event);
    if (result == 0)
        result = device_read(fault->lower, buffer, length, offset);
    if (result == 0)
        overlay(fault, buffer, length, offset);
    wait_if_held(fault, &event);
    fault_unlock(fault);
    return result;
}

static int hold_write(struct fault *fault, const void *buffer, size_t length, uint64_t offset)
{
    struct held_write *write = malloc(sizeof(*write));
    char *bytes = device_buffer(length);
    if (!write || !bytes) {
        free(write);
        free(bytes);
        return -ENOMEM;
    }
    memcpy(bytes, buffer, length);
    *write = (struct held_write){.offset = offset, .length = length, .bytes = bytes};
    list_append(&fault->writes, &write->link);
    fault->write_count++;
    return 0;
}

static int fault_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    struct fault_event event = {FAULT_WRITE, offset, length};
    announce(device, &event);
    struct fault *fault = fault_lock(device);
    int result = begin(fault, &event);
    if (result == 0)
        result = hold_write(fault, buffer, length, offset);
    if (fault->cut)
        result = -EIO;
    fault_unlock(fault);
    return result;
}

static void drop_writes(struct fault *fault)
{
    while (!list_empty(&fault->writes)) {
        struct held_write *write = container_of(list_pop(&fault->writes), struct held_write, link);
        free(write->bytes);
        free(write);
    }
    fault->write_count = 0;
}

static int pass_writes_down(struct fault *fault)
{
    list_for_each (link, &fault->writes) {
        const struct held_write *write = container_of(link, struct held_write, link);
        int result = device_write(fault->lower, write->bytes, write->length, write->offset);
        if (result < 0)
            return result;
    }
    drop_writes(fault);
    return 0;
}

static int fault_flush(struct device *device)
{
    struct fault_event event = {FAULT_FLUSH, 0, 0};
    bool honoured = announce(device, &event);
    struct fault *fault = fault_lock(device);
    int result = begin(fault, &event);
    if (fault->cut)
        result = -EIO;
    if (result == 0 && honoured)
        result = pass_writes_down(fault);
    if (result == 0 && honoured)
        result = device_flush(fault->lower);
    fault_unlock(fault);
    return result;
}

static void fault_close(struct device *device)
{
    struct fault *fault = container_of(device, struct fault, device);
    if (!fault->cut)
        pass_writes_down(fault);
    drop_writes(fault);
    device_close(fault->lower);
    pthread_cond_destroy(&fault->hold_changed);
    pthread_mutex_destroy(&fault->lock);
    free(fault);
}

static void fault_announce_closing(struct device *device)
{
    device_announce_closing(container_of(device, struct fault, device)->lower);
}

static const struct device_ops fault_ops = {
    .read = fault_read,
    .write = fault_write,
    .flush = fault_flush,
    .close = fault_close,
    .announce_closing = fault_announce_closing,
};

int fault_create(struct device *lower, struct device **device)
{
    struct fault *fault = calloc(1, sizeof(*fault));
    if (!fault)
        return -ENOMEM;
    fault->device = (struct device){
        .ops = &fault_ops,
        .name = lower->name,
        .size = lower->size,
        .sector = lower->sector,
        .fd = -1,
        .direct = lower->direct,
        .read_only = lower->read_only,
    };
    fault->lower = lower;
    pthread_mutex_init(&fault->lock, NULL);
    pthread_cond_init(&fault->hold_changed, NULL);
    list_init(&fault->writes);
    *device = &fault->device;
    return 0;
}

/* The chances that decide a cut. */
struct odds {
    double keep; /* that a write reaches the medium at all */
    double tear; /* that only some of its sectors then do */
    bool reorder;
};

/* Faults hide at the extremes, such as all writes but one surviving, so those are common. */
static struct odds choose_odds(struct random *random)
{
    static const double keep[] = {0, 0.1, 0.5, 0.5, 0.8, 0.9, 0.97, 1};
    static const double tear[] = {0, 0, 0.1, 0.6};
    struct odds odds;
    odds.keep = keep[random_below(random, ARRAY_COUNT(keep))];
    odds.tear = tear[random_below(random, ARRAY_COUNT(tear))];
    odds.reorder = random_below(random, 2);
    return odds;
}

static int settle_write(const struct held_write *write, const struct odds *odds,
                        struct random *random, struct device *target)
{
    if (random_unit(random) >= odds->keep)
        return 0;
    if (random_unit(random) >= odds->tear)
        return device_write(target, write->bytes, write->length, write->offset);
    double share = random_unit(random);
    int result = 0;
    for (size_t at = 0; at < write->length && result == 0; at += target->sector)
        if (random_unit(random) < share)
            result = device_write(target, write->bytes + at, target->sector, write->offset + at);
    return result;
}

static int settle(struct fault *fault, uint64_t seed, struct device *target)
{
    const struct held_write **order = calloc(fault->write_count + 1, sizeof(struct held_write *));
    if (!order)
        return -ENOMEM;
    struct random random = {hash_mix(seed)};
    struct odds odds = choose_odds(&random);
    size_t count = 0;
    list_for_each (link, &fault->writes) {
        size_t place = odds.reorder ? random_below(&random, count + 1) : count;
        order[count++] = order[place];
        order[place] = container_of(link, struct held_write, link);
    }
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = settle_write(order[i], &odds, &random, target);
    free(order);
    return result;
}

int fault_settle(struct device *device, uint64_t seed, struct device *copy)
{
    struct fault *fault = fault_lock(device);
    int result = settle(fault, seed, copy);
    fault_unlock(fault);
    return result;
}

int fault_restore(struct device *device, uint64_t seed)
{
    struct fault *fault = fault_lock(device);
    int result = settle(fault, seed, fault->lower);
    if (result == 0)
        result = device_flush(fault->lower);
    drop_writes(fault);
    fault->cut = false;
    fault->until_cut = 0;
    fault_unlock(fault);
    return result;
}

void fault_cut_at(struct device *device, uint64_t nth)
{
    struct fault *fault = fault_lock(device);
    fault->until_cut = nth;
    fault_unlock(fault);
}

bool fault_is_cut(struct device *device)
{
    struct fault *fault = fault_lock(device);
    bool cut = fault->cut;
    fault_unlock(fault);
    return cut;
}

void fault_fail(struct device *device, const struct fault_rule *rule)
{
    struct fault *fault = fault_lock(device);
    fault->rule = rule ? *rule : (struct fault_rule){0};
    fault_unlock(fault);
}

void fault_watch(struct device *device, fault_watcher *watcher, void *context)
{
    struct fault *fault = fault_lock(device);
    fault->watcher = watcher;
    fault->context = context;
    fault_unlock(fault);
}

void fault_hold_read(struct device *device, uint64_t start, uint64_t end)
{
    struct fault *fault = fault_lock(device);
    fault->hold = HOLD_ARMED;
    fault->hold_start = start;
    fault->hold_end = end;
    fault_unlock(fault);
}

bool fault_await_read(struct device *device)
{
    struct timespec deadline = clock_timespec(clock_ns() + AWAIT_NS);
    struct fault *fault = fault_lock(device);
    int late = 0;
    while (fault->hold == HOLD_ARMED && !late)
        late =
            pthread_cond_clockwait(&fault->hold_changed, &fault->lock, CLOCK_MONOTONIC, &deadline);
    bool caught = fault->hold == HOLD_CAUGHT;
    fault_unlock(fault);
    return caught;
}

void fault_release_read(struct device *device)
{
    struct fault *fault = fault_lock(device);
    fault->hold = HOLD_NONE;
    fault->releases++;
    pthread_cond_broadcast(&fault->hold_changed);
    fault_unlock(fault);
}
