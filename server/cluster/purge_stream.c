/* The Redis commands on the stream of purges, and the format of its entries. */
#include "server/cluster/purge_stream.h"

#include <inttypes.h>

#define STREAM "%s:purges"

enum {
    STREAM_LENGTH = 100000, /* Redis trims the stream to about this many entries */
    SEQUENCE_BITS = 20,
};

#define HMAC_CONTEXT SPAN("the news") /* the words are part of the protocol */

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
    return agent.segment->header->identity.instance;
}

static void send_entry(const struct purge_event *event, bool has_lost_segment)
{
    const struct purges_read *read = &agent.state->read;
    const struct node *self = &agent.table.nodes[OWN_PLACE];
    struct buffer text = {0};
    buffer_printf(&text, "%u %u %" PRIu64 " %" PRIu64 " %s %s %u", event->kind, event->pattern_kind,
                  own_id(),
                  read->last_purge > read->last_own_purge ? read->last_purge : read->last_own_purge,
                  self->name, self->address, self->tls);
    if (event->kind == KIND_HELLO)
        buffer_printf(&text, " %" PRIu64 " %" PRIu64 " %d",
                      read->unconfirmed_position ? UINT64_MAX : read->since, read->redis_run,
                      has_lost_segment);
    buffer_add_char(&text, '\n');
    buffer_add(&text, (struct span){event->text.data, event->text.length});
    hmac_append(&text, agent.key, HMAC_CONTEXT);
    redis_send(&agent.redis, "XADD " STREAM " MAXLEN ~ %d * event %b", agent.config->name,
               STREAM_LENGTH, text.data, text.length);
    buffer_free(&text);
}

void purge_stream_send(const struct purge_event *event)
{
    ASSERT(!event->relayed);
    send_entry(event, false);
}

void purge_stream_send_hello(bool has_lost_segment)
{
    send_entry(&(struct purge_event){.kind = KIND_HELLO}, has_lost_segment);
}

uint64_t purge_stream_receive_id(void)
{
    redisReply *reply = redis_receive(&agent.redis);
    uint64_t id = parse_id(reply);
    freeReplyObject(reply);
    return id;
}

struct stream_entry purge_stream_parse(const redisReply *reply)
{
    /* The reply is [id, ["event", text]]. */
    struct stream_entry entry = {.id = parse_id(reply_item(reply, 0)),
                                 .purge.kind = PURGE_OF_ANYTHING};
    struct span text = reply_text(reply_item(reply_item(reply, 1), 1));
    entry.is_signed = hmac_remove(&text, agent.key, HMAC_CONTEXT);
    if (!entry.is_signed)
        return entry;
    struct span line = span_cut(&text, '\n');
    entry.purge = (struct purge_event){.relayed = true, .text = {text.data, text.length}};
    entry.purge.kind = (uint32_t)span_cut_number(&line, ' ');
    entry.purge.pattern_kind = (uint32_t)span_cut_number(&line, ' ');
    entry.is_own = span_cut_number(&line, ' ') == own_id();
    entry.last_purge = span_cut_number(&line, ' ');
    struct span name = span_cut(&line, ' ');
    struct span address = span_cut(&line, ' ');
    snprintf(entry.sender.name, sizeof entry.sender.name, "%.*s", SPAN_ARGS(name));
    snprintf(entry.sender.address, sizeof entry.sender.address, "%.*s", SPAN_ARGS(address));
    entry.sender.tls = span_cut_number(&line, ' ') || agent.config->tls;
    entry.since = span_cut_number(&line, ' ');
    entry.redis_run = span_cut_number(&line, ' ');
    entry.has_lost_segment = span_cut_number(&line, ' ');
    return entry;
}

bool purge_stream_has(uint64_t id)
{
    struct id_text text = format_id(id);
    redis_send(&agent.redis, "XRANGE " STREAM " %s %s", agent.config->name, text.text, text.text);
    redisReply *reply = redis_receive(&agent.redis);
    bool found = reply_item(reply, 0) != NULL;
    freeReplyObject(reply);
    return found;
}

bool purge_stream_is_trimmed_past(uint64_t id)
{

    redis_send(&agent.redis, "XRANGE " STREAM " - + COUNT 1", agent.config->name);
    redisReply *reply = redis_receive(&agent.redis);
    struct stream_entry first = purge_stream_parse(reply_item(reply, 0));
    bool trimmed = first.id > id && first.purge.kind != KIND_HELLO;
    freeReplyObject(reply);
    return trimmed;
}

void purge_stream_request_after(uint64_t id, bool wait)
{
    struct id_text after = format_id(id);
    if (wait)
        redis_send(&agent.stream_reader, "XREAD COUNT %d BLOCK %d STREAMS " STREAM " %s",
                   PURGE_BATCH, PURGE_BLOCK_MS, agent.config->name, after.text);
    else
        redis_send(&agent.stream_reader, "XREAD COUNT %d STREAMS " STREAM " %s", PURGE_BATCH,
                   agent.config->name, after.text);
    redis_flush(&agent.stream_reader);
}
