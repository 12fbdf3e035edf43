#include "server/registry/index_job.h"

#include "server/io/memory.h"
#include "server/registry/bases.h"
#include "server/registry/body_scan.h"
#include "server/registry/copies.h"
#include "server/registry/listing.h"
#include "server/registry/rewritten_copy.h"
#include "server/registry/time_slice.h"

enum {
    WRITE_SIZE = 32 * 1024,
    /* For this long after a rewritten copy has failed, each client has the index rewritten. */
    FAILURE_MS = 10 * 60 * 1000,
};

struct index_job {
    struct request *request;
    uint64_t id; /* the key of `lock` */
    struct cache_lock lock;
    struct scan scan;
    struct index_parser *parser;
    enum parser_state state;
    struct task task;
    struct slice_waiter slice;

    struct writer writer;           /* idle if the job only reads the digests */
    struct upstream_request output; /* gives `unwritten` to the writer */
    struct buffer unwritten;
    size_t written_length; /* how much of `unwritten` the writer has taken */
};

static struct span peek_output(struct upstream_request *output)
{
    struct index_job *job = CONTAINER_OF(output, struct index_job, output);
    struct span rest = span_after(buffer_span(&job->unwritten), job->written_length);
    if (rest.length == 0 && job->state == PARSER_DONE)
        output->state = UPSTREAM_DONE;
    return rest;
}

static void consume_output(struct upstream_request *output, size_t length)
{
    CONTAINER_OF(output, struct index_job, output)->written_length += length;
}

static void end_job(struct index_job *job)
{
    writer_close(&job->writer);
    waiting_wake(cache_lock_release(&job->lock));
    scan_close(&job->scan);
    index_parser_free(job->parser);
    time_slice_leave(&job->slice);
    buffer_free(&job->unwritten);
    request_release(job->request);
    free(job);
}

static enum flow give_up_copy(const struct index_job *job)
{
    record_write(RECORD_REWRITING_FAILED, job->id, NULL);
    return FLOW_BROKEN;
}

/* Returns FLOW_DONE once the parser's output is out of the way. */
static enum flow write_output(struct index_job *job)
{
    struct writer *writer = &job->writer;
    /* The writer wakes its readers even if nothing is new, and that wakes a scan of the disk. */
    bool has_news = job->unwritten.length > 0 || job->state == PARSER_DONE;
    if (writer->state == WRITER_STORING && has_news) {
        writer_pump(writer, &job->output);
        if (writer->uncacheable_reason || !writer_is_listed(writer))
            return give_up_copy(job);
        bool is_waiting = job->written_length < job->unwritten.length || job->state == PARSER_DONE;
        if (writer->state == WRITER_STORING && is_waiting)
            return FLOW_PAUSED;
    }
    job->unwritten.length = job->written_length = 0;
    return FLOW_DONE;
}

/* Returns FLOW_DONE if the parser has been fed. */
static enum flow feed_parser(struct index_job *job)
{
    struct span data = SPAN("");
    enum tier_result result = body_scan_next(&job->scan, &data);
    if (result != TIER_READY && result != TIER_END)
        return result == TIER_WAIT ? FLOW_PAUSED : FLOW_BROKEN;
    index_parser_feed(job->parser, data);
    job->state = PARSER_WORKING;
    return FLOW_DONE;
}

static enum flow advance(struct index_job *job)
{
    for (;;) {
        if (job->state == PARSER_CUT_OFF)
            return give_up_copy(job);
        enum flow flow = job->state != PARSER_WORKING || job->unwritten.length >= WRITE_SIZE
                             ? write_output(job)
                             : FLOW_DONE;
        if (flow == FLOW_DONE && job->state == PARSER_NEEDS_INPUT)
            flow = feed_parser(job);
        if (flow != FLOW_DONE || job->state == PARSER_DONE)
            return flow;
        if (!time_slice_has_room(&job->slice))
            return FLOW_PAUSED;
        job->state = index_parser_step(job->parser, &job->unwritten);
    }
}

static void on_task(struct task *task)
{
    struct index_job *job = CONTAINER_OF(task, struct index_job, task);
    if (advance(job) != FLOW_PAUSED)
        end_job(job);
}

/* The job takes over `lock`. It begins when its task is run. */
static struct index_job *new_job(const struct served_index *index, struct entry *original,
                                 uint64_t id, struct cache_lock lock)
{
    static const struct source operations = {.peek = peek_output, .consume = consume_output};
    struct index_job *job = must_allocate(sizeof *job);
    *job = (struct index_job){.request = request_retain(index->request),
                              .id = id,
                              .lock = lock,
                              .parser = index_parser_new(index),
                              .state = PARSER_NEEDS_INPUT,
                              .task.run = on_task,
                              .slice.task = &job->task,
                              .writer = {.notify = task_run, .owner = &job->task},
                              .output = {.source = &operations, .state = UPSTREAM_READING}};
    scan_open(&job->scan, original, task_run, &job->task);
    return job;
}

bool index_job_read(const struct served_index *index, struct waiter *waiter, struct task *task)
{
    struct served_index unchanged = *index;
    struct entry *original = copies_find_body(index->request, index->body_id);
    uint64_t id = listing_reading_id(index);
    struct cache_lock lock;
    if (!original)
        return false;
    unchanged.is_rewritten = false;
    enum cache_lock_result result =
        cache_lock_try(proxy.segment, proxy.store.slot_index, id, &lock);
    if (result == CACHE_LOCK_ACQUIRED)
        task_run(&new_job(&unchanged, original, id, lock)->task);
    entry_drop(&original);
    if (result != CACHE_LOCK_TABLE_FULL && cache_lock_await(lock, proxy.store.slot_index))
        wait_for_cache_lock(waiter, task, lock);
    return result != CACHE_LOCK_TABLE_FULL;
}

static struct entry *start_rewriting(const struct served_index *index, struct entry *original,
                                     uint64_t id)
{
    struct cache_lock lock;
    bool is_busy =
        cache_lock_try(proxy.segment, proxy.store.slot_index, id, &lock) == CACHE_LOCK_BUSY;
    /* Another worker may have begun the copy since the caller looked. */
    struct entry *copy = rewritten_copy_find(index->request, index->body_id);
    if (is_busy)
        return copy;
    if (copy) {
        waiting_wake(cache_lock_release(&lock));
        return copy;
    }
    struct index_job *job = new_job(index, original, id, lock);
    if (!rewritten_copy_begin(&job->writer, index->request, original)) {
        end_job(job);
        return NULL;
    }
    copy = entry_hold(job->writer.entry);
    task_run(&job->task);
    return copy;
}

struct entry *index_job_rewrite(const struct served_index *index)
{
    const struct registry_request *state = registry_request(index->request);
    uint64_t id = rewritten_copy_id(index->request, index->body_id);
    struct entry *copy = rewritten_copy_find(index->request, index->body_id);
    if (copy || !base_is_usual(state->target.registry, base_id_of(state)) ||
        record_read(RECORD_REWRITING_FAILED, id).age_ms < FAILURE_MS || rules_are_outdated())
        return copy;
    struct entry *original = copies_find_body(index->request, index->body_id);
    copy = original ? start_rewriting(index, original, id) : NULL;
    entry_drop(&original);
    return copy;
}
