/*
 * Purges travel through one Redis stream, which every node reads in order. While the last entry
 * that a node has read is still there, it has missed nothing. When that entry has gone, as after a
 * restart of Redis, each node says hello with the last purge that it knows of; and one that hears
 * of a purge that it never saw has everything that it holds revalidated.
 */
#include <inttypes.h>

#include "server/cluster/envoy.h"
#include "server/config/rules.h"
#include "server/io/report.h"
#include "server/proxy/cache/purge.h"
#include "server/proxy/chore.h"
#include "shm/clock.h"

#define STREAM "%s:purges"

enum {
    STREAM_LENGTH = 100000,
    BATCH = 256,
    BLOCK_MS = 5000,
    SEQUENCE_BITS = 20,
    HELLO = 255, /* beside the kinds of posting */
};

/* On the wire: a line of these, the posting's text, and a seal. */
struct event {
    struct posting posting;
    uint64_t sender;
    uint64_t last_purge; /* in a hello */
    struct node source;  /* of a refresh */
};

static redisReply *batch; /* NULL while the listener waits */
static size_t next_in_batch;
static struct purge_sweep sweep;
static bool sweeping, caught_up;
static bool needs_hello; /* the first entry must be one, or the stream has been trimmed */
static int64_t answer_due_ms, batch_began_ms;
static uint64_t own_hello;

struct id_text {
    char text[48];
};

static struct id_text format_id(uint64_t id)
{
    struct id_text out;
    snprintf(out.text, sizeof out.text, "%" PRIu64 "-%" PRIu64, id >> SEQUENCE_BITS,
             id % (1 << SEQUENCE_BITS));
    return out;
}

static uint64_t parse_id(const redisReply *reply)
{
    struct span text = reply_text(reply);
    uint64_t ms = span_cut_number(&text, '-');
    return ms << SEQUENCE_BITS | span_cut_number(&text, '-');
}

static uint64_t own_id(void)
{
    return envoy.segment->header->identity.instance;
}

static void send_event(const struct posting *posting)
{
    const struct cluster_state *state = envoy.state;
    const struct node *self = &envoy.roster.nodes[OWN_PLACE];
    struct buffer text = {0};
    buffer_printf(&text, "%u %u %" PRIu64 " %" PRIu64 " %s %s %u\n", posting->kind,
                  posting->pattern_kind, own_id(),
                  state->last_purge > state->last_own_purge ? state->last_purge
                                                            : state->last_own_purge,
                  self->name, self->address, self->tls);
    buffer_add(&text, (struct span){posting->text.data, posting->text.length});
    seal_append(&text, envoy.key, SPAN("the news"));
    redis_send(&envoy.redis, "XADD " STREAM " MAXLEN ~ %d * event %b", envoy.config->name,
               STREAM_LENGTH, text.data, text.length);
    buffer_free(&text);
}

/* Returns 0 on failure. */
static uint64_t receive_id(void)
{
    redisReply *reply = redis_receive(&envoy.redis);
    uint64_t id = parse_id(reply);
    freeReplyObject(reply);
    return id;
}

static bool parse_event(struct span text, struct event *event)
{
    if (!seal_remove(&text, envoy.key, SPAN("the news")))
        return false;
    struct span line = span_cut(&text, '\n');
    *event = (struct event){.posting = {.relayed = true, .text = {text.data, text.length}}};
    event->posting.kind = (uint32_t)span_cut_number(&line, ' ');
    event->posting.pattern_kind = (uint32_t)span_cut_number(&line, ' ');
    event->sender = span_cut_number(&line, ' ');
    event->last_purge = span_cut_number(&line, ' ');
    struct span name = span_cut(&line, ' ');
    struct span address = span_cut(&line, ' ');
    snprintf(event->source.name, sizeof event->source.name, "%.*s", SPAN_ARGS(name));
    snprintf(event->source.address, sizeof event->source.address, "%.*s", SPAN_ARGS(address));
    event->source.tls = span_cut_number(&line, ' ') || envoy.config->tls;
    return true;
}

void news_pass_on(void)
{
    struct store *memory = &proxy.store;
    struct posting posting;
    for (uint64_t position = envoy.state->passed_on;
         envoy.redis.context && position != envoy.segment->header->bulletin.end;) {
        int sent = 0;
        while (sent < BATCH && bulletin_read(memory, &position, &posting)) {
            if (!posting.relayed)
                send_event(&posting);
            sent += !posting.relayed;
        }
        for (uint64_t id; sent > 0 && (id = receive_id()); sent--)
            envoy.state->last_own_purge = id;
        if (sent == 0)
            envoy.state->passed_on = position;
    }
}

static void doubt_everything(const char *cause)
{
    envoy.segment->header->live.outdated_ns = clock_ns();
    envoy.state->gap_after = envoy.state->gap_before = 0;
    purge_publish(&(struct purge){0}, &(struct posting){.kind = POSTING_ANYTHING, .relayed = true});
    if (tier || stack_count(&envoy.segment->ranking.stack) > 0)
        report("%s; what is stored will be revalidated before it is used", cause);
}

static bool is_in_stream(uint64_t entry)
{
    struct id_text id = format_id(entry);
    redis_send(&envoy.redis, "XRANGE " STREAM " %s %s", envoy.config->name, id.text, id.text);
    redisReply *reply = redis_receive(&envoy.redis);
    bool found = reply_item(reply, 0) != NULL;
    freeReplyObject(reply);
    return found;
}

static void listen_on(void)
{
    freeReplyObject(batch);
    batch = NULL;
    /* Until a reply has shown that there is no more, it must not wait for any. */
    struct id_text after = format_id(needs_hello ? 0 : envoy.state->position);
    if (caught_up)
        redis_send(&envoy.listener, "XREAD COUNT %d BLOCK %d STREAMS " STREAM " %s", BATCH,
                   BLOCK_MS, envoy.config->name, after.text);
    else
        redis_send(&envoy.listener, "XREAD COUNT %d STREAMS " STREAM " %s", BATCH,
                   envoy.config->name, after.text);
    redis_flush(&envoy.listener);
    answer_due_ms = clock_ms() + 2 * BLOCK_MS;
}

static uint64_t say_hello(void)
{
    send_event(&(struct posting){.kind = HELLO});
    return own_hello = receive_id();
}

void news_join(void)
{
    struct cluster_state *state = envoy.state;
    sweeping = caught_up = needs_hello = false;
    if (state->position == 0 || !is_in_stream(state->position)) {
        uint64_t id = say_hello();
        if (id && state->position == 0) {
            doubt_everything("this node has no record of the cluster's purges");
            state->position = id;
        } else if (id) {
            state->gap_after = state->position;
            state->gap_before = UINT64_MAX;
            needs_hello = true;
        }
    }
    listen_on();
}

void news_check_stream(void)
{
    if (!batch && clock_ms() > answer_due_ms)
        redis_fail(&envoy.listener, "it does not answer");
    else if (!needs_hello && !is_in_stream(envoy.state->position) && envoy.redis.context)
        redis_fail(&envoy.redis, "its stream of purges has been cut");
}

void news_receive(void)
{
    if (batch)
        return;
    batch = redis_receive(&envoy.listener);
    next_in_batch = 0;
    batch_began_ms = clock_ms();
}

struct refresh {
    const struct event *event;
    bool purged;
    int64_t last_purged_ns; /* before this; a refresh that was held up may be older */
};

/* The entries are pinned, so they can still be read once the first call has purged them. The new
 * copy must be younger than the old one, and than the last purge. */
static void refetch(void *context, const struct entry *entry)
{
    struct refresh *refresh = context;
    struct span url = span_of(refresh->event->posting.text);
    if (!refresh->purged)
        purge_url(&(struct purge){0}, url);
    refresh->purged = true;
    chore_send(&(struct chore){entry->scope, url, span_of(entry_variant(entry)),
                               &refresh->event->source,
                               .bounds = {entry->facts.born_ms, refresh->last_purged_ns}},
               0);
}

static void apply_refresh(const struct event *event)
{
    struct buffer key = {0};
    buffer_add(&key, span_of(event->posting.text));
    rules_apply(proxy.config, &key);
    struct refresh refresh = {event};
    refresh.last_purged_ns =
        purge_latest_ns(&proxy.store, segment_hash(envoy.segment, bytes_of(buffer_span(&key))));
    purge_visit_key(buffer_span(&key), refetch, &refresh);
    if (!refresh.purged)
        purge_url(&(struct purge){0}, span_of(event->posting.text));
    buffer_free(&key);
}

/* Returns false if it needs to be called again. */
static bool apply_purge(const struct event *event)
{
    const struct posting *posting = &event->posting;
    struct purge purge = {0};
    if (posting->kind == POSTING_KEY) {
        purge_url(&purge, span_of(posting->text));
    } else if (posting->kind == POSTING_REFRESH) {
        apply_refresh(event);
    } else if (posting->kind != POSTING_PATTERN) {
        doubt_everything("another node had more purges than it could pass on");
        return true;
    } else if ((sweeping = sweeping ? purge_pattern_step(&sweep, &purge)
                                    : purge_pattern_begin(&sweep, posting->pattern_kind,
                                                          span_of(posting->text)))) {
        return false;
    }
    purge_publish(&purge, posting);
    return true;
}

static void watch_for_gap(uint64_t id, const struct event *event)
{
    struct cluster_state *state = envoy.state;
    bool hello = event->posting.kind == HELLO;
    if (state->gap_before == UINT64_MAX && id > state->gap_after)
        state->gap_before = id;
    if ((needs_hello && !hello) ||
        (hello && event->sender != own_id() && event->last_purge > state->gap_after &&
         event->last_purge < state->gap_before))
        doubt_everything("this node has missed purges that Redis no longer has");
    needs_hello = false;
    /* We may have read straight across the loss that the sender has found. */
    if (hello && event->last_purge < state->last_purge && !is_in_stream(state->last_purge) &&
        !is_in_stream(own_hello))
        say_hello();
}

static bool apply_entry(const redisReply *entry)
{
    uint64_t id = parse_id(reply_item(entry, 0));
    struct event event = {.posting.kind = POSTING_ANYTHING};
    bool sealed = parse_event(reply_text(reply_item(reply_item(entry, 1), 1)), &event);
    envoy.state->reached = id;
    watch_for_gap(id, &event);
    if (sealed && event.posting.kind != HELLO) {
        if (event.sender != own_id() && !apply_purge(&event))
            return false;
        envoy.state->last_purge = id;
    }
    envoy.state->position = id;
    return true;
}

bool news_apply_some(void)
{
    if (!batch || !envoy.listener.context)
        return false;
    const redisReply *entries = reply_item(reply_item(batch, 0), 1);
    for (const redisReply *entry; (entry = reply_item(entries, next_in_batch)); next_in_batch++)
        if (!apply_entry(entry))
            return true;
    caught_up |= next_in_batch < BATCH;
    listen_on();
    return false;
}

bool news_is_caught_up(void)
{
    return caught_up && !(batch && clock_ms() > batch_began_ms + BEHIND_MS);
}
