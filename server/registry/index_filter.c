#include "server/registry/index_filter.h"

#include <xxhash.h>

#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/io/memory.h"
#include "server/io/stream.h"
#include "server/proxy/sent_digest.h"
#include "server/registry/body_scan.h"
#include "server/registry/index_job.h"
#include "server/registry/listing.h"
#include "server/registry/time_slice.h"
#include "server/request/scratch.h"

enum {
    /* How many jobs a client turns to, each after the last has failed or lost its worker. */
    JOBS_MAX = 3
};

enum filter_state {
    FILTER_PASSING,   /* the body goes on as it is, while a job reads it */
    FILTER_FOLLOWING, /* a rewritten copy is sent, and the body waits in case that fails */
    FILTER_PARSING,   /* the filter's own parser reads the body */
    FILTER_ENDING,    /* all but the end has been sent, and that waits for the digests */
    FILTER_DONE,
    FILTER_BROKEN,
};

struct index_filter {
    struct body_filter body_filter;
    enum filter_state state;
    struct served_index index;
    struct buffer redirects;
    struct task *task; /* the downstream's */
    struct slice_waiter slice;
    struct index_parser *parser; /* in FILTER_PARSING */
    struct scan copy;            /* in FILTER_FOLLOWING */
    unsigned rewriting_jobs, reading_jobs;
    struct waiter reading;   /* for a job that reads the digests */
    int64_t last_read_ns;    /* listing_read_ns() as of the start */
    struct buffer last_byte; /* of a body whose length the client knows */

    /* After a rewritten copy has failed, the text is written again from its start. What the client
     * has had is left out, once its hash has shown that it is the same. */
    uint64_t offset; /* in the text */
    XXH3_state_t *hash;
    uint64_t sent_length, sent_hash;
};

static struct index_filter *filter_of(struct body_filter *body_filter)
{
    return CONTAINER_OF(body_filter, struct index_filter, body_filter);
}

static void send_text(struct index_filter *filter, struct reply *reply, struct span text)
{
    if (filter->offset < filter->sent_length) {
        struct span repeated = span_at_most(text, filter->sent_length - filter->offset);
        text = span_after(text, repeated.length);
        XXH3_64bits_update(filter->hash, repeated.data, repeated.length);
        filter->offset += repeated.length;
        if (filter->offset == filter->sent_length &&
            XXH3_64bits_digest(filter->hash) != filter->sent_hash) {
            filter->state = FILTER_BROKEN;
            return;
        }
    }
    if (filter->hash)
        XXH3_64bits_update(filter->hash, text.data, text.length);
    filter->offset += text.length;
    if (text.length > 0 && filter->offset == reply->length) {
        text.length--;
        buffer_add_char(&filter->last_byte, text.data[text.length]);
    }
    reply_write_unfiltered(reply, text);
}

static void end_text(struct index_filter *filter, enum filter_state next)
{
    if (filter->state != FILTER_BROKEN)
        filter->state = filter->offset < filter->sent_length ? FILTER_BROKEN : next;
}

static void begin_parsing(struct index_filter *filter)
{
    filter->parser = index_parser_new(&filter->index);
    filter->state = FILTER_PARSING;
}

static void begin_rewriting(struct index_filter *filter)
{
    struct entry *copy =
        filter->rewriting_jobs++ < JOBS_MAX ? index_job_rewrite(&filter->index) : NULL;
    if (!copy) {
        begin_parsing(filter);
        return;
    }
    if (!filter->hash) {
        filter->hash = digest_state_new();
    }
    scan_open(&filter->copy, copy, task_run, filter->task);
    entry_drop(&copy);
    filter->state = FILTER_FOLLOWING;
}

static void replace_failed_copy(struct index_filter *filter)
{
    update_remove_entry(filter->copy.entry);
    scan_close(&filter->copy);
    if (filter->offset > filter->sent_length) {
        filter->sent_length = filter->offset;
        filter->sent_hash = XXH3_64bits_digest(filter->hash);
    }
    filter->offset = 0;
    XXH3_64bits_reset(filter->hash);
    begin_rewriting(filter);
}

/* Returns false if the filter must wait. */
static bool follow_copy(struct index_filter *filter, struct reply *reply)
{
    struct span data;
    enum tier_result result = body_scan_next(&filter->copy, &data);
    if (result == TIER_READY)
        send_text(filter, reply, data);
    else if (result == TIER_END)
        end_text(filter, FILTER_ENDING);
    else if (result != TIER_WAIT)
        replace_failed_copy(filter);
    return result != TIER_WAIT;
}

/* Returns false if the parser needs more of the body. */
static bool parse(struct index_filter *filter, struct reply *reply)
{
    SCRATCH_BUFFER(text);
    enum parser_state state = index_parser_step(filter->parser, text);
    send_text(filter, reply, buffer_span(text));
    if (state == PARSER_DONE || state == PARSER_CUT_OFF)
        end_text(filter, state == PARSER_DONE ? FILTER_DONE : FILTER_BROKEN);
    return state != PARSER_NEEDS_INPUT;
}

/* A reading that has ended since the reply began will do, even if another is due already. */
static bool has_digests(const struct index_filter *filter)
{
    return !listing_needs_index(&filter->index) ||
           listing_read_ns(&filter->index) > filter->last_read_ns;
}

/* Returns false while a job is reading. If none succeeds, the index is passed on unread. */
static bool await_digests(struct index_filter *filter)
{
    while (!filter->reading.task)
        if (has_digests(filter) || filter->reading_jobs++ == JOBS_MAX ||
            !index_job_read(&filter->index, &filter->reading, filter->task))
            return true;
    return false;
}

static void resume(struct body_filter *body_filter, struct reply *reply)
{
    struct index_filter *filter = filter_of(body_filter);
    body_filter->is_busy = filter->state != FILTER_PASSING || !time_slice_has_room(&filter->slice);
    while (filter->state == FILTER_FOLLOWING || filter->state == FILTER_PARSING) {
        if (reply_backlog(reply) >= STREAM_BACKLOG_MAX || !time_slice_has_room(&filter->slice))
            return;
        if (filter->state == FILTER_FOLLOWING) {
            if (!follow_copy(filter, reply))
                return;
        } else if (!parse(filter, reply)) {
            body_filter->is_busy = false;
            return;
        }
    }
    body_filter->needs_no_more = filter->state >= FILTER_ENDING;
}

static void write_piece(struct body_filter *body_filter, struct reply *reply, struct span data)
{
    struct index_filter *filter = filter_of(body_filter);
    if (filter->state == FILTER_PASSING) {
        send_text(filter, reply, data);
    } else {
        ASSERT(filter->state == FILTER_PARSING);
        index_parser_feed(filter->parser, data);
    }
    resume(body_filter, reply);
    /* The sender stops at a busy filter, and does not come back unless it is told to. */
    if (body_filter->needs_no_more)
        task_defer(filter->task);
}

static enum flow end(struct body_filter *body_filter, struct reply *reply)
{
    struct index_filter *filter = filter_of(body_filter);
    if (filter->state == FILTER_PASSING)
        filter->state = FILTER_ENDING;
    if (filter->state == FILTER_PARSING)
        index_parser_feed(filter->parser, SPAN(""));
    resume(body_filter, reply);
    if (filter->state == FILTER_ENDING && await_digests(filter))
        filter->state = FILTER_DONE;
    if (filter->state != FILTER_DONE)
        return filter->state == FILTER_BROKEN ? FLOW_BROKEN : FLOW_PAUSED;
    reply_write_unfiltered(reply, buffer_span(&filter->last_byte));
    return FLOW_DONE;
}

static void close_filter(struct body_filter *body_filter)
{
    struct index_filter *filter = filter_of(body_filter);
    index_parser_free(filter->parser);
    scan_close(&filter->copy);
    time_slice_leave(&filter->slice);
    waiter_stop(&filter->reading);
    XXH3_freeState(filter->hash);
    buffer_free(&filter->redirects);
    buffer_free(&filter->last_byte);
    free(filter);
}

/* A body of unknown length may outgrow a cache that has no disk, and then goes on only to the
 * client that has fetched it. A job would miss the rest. */
static bool may_bypass_cache(const struct reply *reply)
{
    return !reply->entry || (stored_length(reply->entry) == LENGTH_UNKNOWN &&
                             !tier_below(tier_top()) && !reply->outcome.collapsed);
}

struct body_filter *index_filter_new(const struct reply *reply, const struct served_index *index)
{
    if (!index->is_rewritten && !listing_needs_index(index))
        return NULL;
    struct index_filter *filter = must_allocate(sizeof *filter);
    *filter = (struct index_filter){
        .body_filter = {.write = write_piece, .resume = resume, .end = end, .close = close_filter},
        .state = FILTER_PASSING,
        .index = *index,
        .task = &reply->downstream->task,
        .slice.task = &reply->downstream->task,
        .last_read_ns = listing_read_ns(index)};
    buffer_add(&filter->redirects, index->redirects);
    filter->index.redirects = buffer_span(&filter->redirects);
    if (index->is_rewritten) {
        begin_rewriting(filter);
    } else if (may_bypass_cache(reply) || !index_job_read(index, &filter->reading, filter->task)) {
        begin_parsing(filter);
    } else if (has_digests(filter)) {
        close_filter(&filter->body_filter);
        return NULL;
    }
    filter->body_filter.is_busy = filter->state == FILTER_FOLLOWING;
    return &filter->body_filter;
}
