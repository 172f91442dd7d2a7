/*
 * The ranges that hints have asked for, and the thread that fetches them, in order. With none to
 * fetch it goes on with the warm restart.
 *
 * A job holds no reference to its inode, and so never delays a deletion: it is cancelled instead.
 */
#include "fs/hint.h"
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>

#define STEP MIB
#define FIRST_STEP_FOR_WRITING (64 * KIB)

struct job {
    struct list link;
    struct inode *inode;
    uint64_t start, from, to; /* `from` is how far it has come */
    bool for_writing;
    uint64_t pages_written; /* keep.taken, when it was asked for */
};

static struct job *job_at(struct list *link)
{
    return container_of(link, struct job, link);
}

/* Locked. Bytes count as pending while they are in a job, and again while they are in flight. */
void prefetch_count(struct fs *fs, struct content *content, int64_t bytes)
{
    content->prefetch_bytes += (uint64_t)bytes;
    fs->prefetch.bytes += (uint64_t)bytes;
}

/* Takes the job's range up to `to` off the queue. */
static void advance(struct fs *fs, struct job *job, uint64_t to)
{
    prefetch_count(fs, job->inode->content, -(int64_t)(to - job->from));
    job->from = to;
    if (to < job->to)
        return;
    list_remove(&job->link);
    fs->prefetch.job_count--;
    free(job);
}

/* Locked. Of a long range it takes only as much as the cache can hold. */
int prefetch_add(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to, bool for_writing)
{
    struct prefetch *prefetch = &fs->prefetch;
    if (prefetch->job_count == FS_HINTS_MAX)
        return -EAGAIN;
    struct job *job = malloc(sizeof(*job));
    if (!job)
        return -ENOMEM;
    from = align_down(from, BLOCK_BYTES);
    *job = (struct job){.inode = inode,
                        .start = from,
                        .from = from,
                        .to = min_u64(to, from + cache_hint_room(fs->cache) * BLOCK_BYTES),
                        .for_writing = for_writing,
                        .pages_written = inode->content->keep.taken};
    list_append(&prefetch->jobs, &job->link);
    prefetch->job_count++;
    prefetch_count(fs, inode->content, (int64_t)(job->to - from));
    pthread_cond_signal(&prefetch->wake);
    return 0;
}

/* Locked. Drops the file's jobs that lie within a range. */
void prefetch_cancel(struct fs *fs, const struct content *content, uint64_t from, uint64_t to)
{
    struct list *jobs = &fs->prefetch.jobs;
    for (struct list *link = jobs->next; link != jobs && content->prefetch_bytes;) {
        struct job *job = job_at(link);
        link = link->next;
        if (job->inode->content == content && job->from >= align_down(from, BLOCK_BYTES) &&
            job->to <= to)
            advance(fs, job, job->to);
    }
}

/* Returns false if the next step must wait for some of what is in flight. */
static bool start_step(struct fs *fs, struct fs_reader *reader, struct job *job)
{
    /* A write needs none of the old bytes, so once the writer is there it is too late for them. */
    if (!reader || (job->for_writing && job->inode->content->keep.taken != job->pages_written)) {
        job->inode->content->prefetch_failures += !reader;
        advance(fs, job, job->to);
        return true;
    }
    /* The writer is often a moment behind its hint, so such a job gathers speed slowly. */
    uint64_t window =
        job->for_writing ? max_u64(job->from - job->start, FIRST_STEP_FOR_WRITING) : UINT64_MAX;
    uint64_t to = min_u64(job->from + min_u64(window, STEP), job->to);
    cache_want(fs->cache, &job->inode->content->cached, job->from, to);
    readahead_fetch(reader, job->inode, job->from, to, FETCH_WANTED);
    advance(fs, job, to);
    return reader->bytes < window;
}

/* Returns false when nothing is left to start. */
static bool work(struct fs *fs, struct fs_reader *reader)
{
    fs_lock(fs);
    bool stopping = fs->prefetch.stopping, hinted = !list_empty(&fs->prefetch.jobs);
    bool go_on = hinted && !stopping && start_step(fs, reader, job_at(fs->prefetch.jobs.next));
    fs_unlock(fs);
    if (stopping || !reader)
        return go_on;

    fs_reader_poll(reader);
    if (go_on && !fs_reader_full(reader))
        return true;
    if (io_queue_pending(reader->queue)) {
        io_queue_wait(reader->queue);
        return true;
    }
    return hinted || warm_step(fs, reader);
}

void fs_prefetch(struct fs *fs)
{
    struct fs_reader *reader = NULL;
    reader_borrow(fs, &reader);
    while (work(fs, reader))
        continue;
    if (reader)
        reader_return(fs, reader);
}

static void *run(void *context)
{
    struct fs *fs = context;
    struct prefetch *prefetch = &fs->prefetch;
    pthread_setname_np(pthread_self(), "grainfs-fetch");
    fs_lock(fs);
    for (bool warming = fs->warm != NULL; !prefetch->stopping; warming = false) {
        if (!warming && list_empty(&prefetch->jobs)) {
            pthread_cond_wait(&prefetch->wake, &fs->lock);
            continue;
        }
        fs_unlock(fs);
        fs_prefetch(fs);
        fs_lock(fs);
    }
    fs_unlock(fs);
    return NULL;
}

int prefetch_start(struct fs *fs)
{
    int result = pthread_create(&fs->prefetch.thread, NULL, run, fs);
    fs->prefetch.started = result == 0;
    return -result;
}

void prefetch_stop(struct fs *fs)
{
    fs_lock(fs);
    fs->prefetch.stopping = true;
    pthread_cond_signal(&fs->prefetch.wake);
    fs_unlock(fs);
    if (fs->prefetch.started)
        pthread_join(fs->prefetch.thread, NULL);
    fs->prefetch.started = false;
}
