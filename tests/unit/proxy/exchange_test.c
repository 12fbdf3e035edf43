/* Whole exchanges with no socket: the client is a protocol of ours, and the origin a feature. */
#include "server/proxy/exchange.h"

#include <sys/mman.h>

#include "server/cache/attach.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "server/request/feature.h"
#include "tests/support/testing.h"

static struct client {
    struct downstream downstream;
    struct exchange *exchange;
    enum flow flow;
    struct buffer head, body;
    uint64_t length;
    bool has_ended;
} client;

static struct {
    struct upstream_request upstream;
    struct upstream_params params;
    struct span unread;
    int calls;
} origin;

static enum admission admission;

static void note_length(struct downstream *downstream, const struct reply_head *head)
{
    client.length = head->length;
}

static void take_head(struct downstream *downstream, const struct reply_head *head)
{
    buffer_add(&client.head, head->stored);
    buffer_add(&client.head, buffer_span(head->rest));
}

static void take_bytes(struct downstream *downstream, struct span data)
{
    buffer_add(&client.body, data);
}

static void take_lent_bytes(struct downstream *downstream, struct span data, struct loan *loan)
{
    take_bytes(downstream, data);
}

static void take_end(struct downstream *downstream, struct span trailers)
{
    client.has_ended = true;
}

static size_t no_backlog(const struct downstream *downstream)
{
    return 0;
}

static uint64_t nothing_unreceived(const struct downstream *downstream, bool has_ended)
{
    return 0;
}

static void advance(struct task *task)
{
    client.flow = exchange_advance(client.exchange);
}

static void client_begins(const char *fields)
{
    static const struct protocol protocol = {.frame = note_length,
                                             .send_head = take_head,
                                             .send = take_bytes,
                                             .lend = take_lent_bytes,
                                             .send_end = take_end,
                                             .backlog = no_backlog,
                                             .unreceived = nothing_unreceived};
    struct request *request =
        request_new(&(struct client_info){in6addr_loopback, proxy.config->listeners.items});
    assert_null(
        parse_request(
            &request->head,
            span_from(
                text("GET http://example.org/a HTTP/1.1\r\nHost: example.org\r\n%s\r\n", fields)))
            .reason);
    request->method = METHOD_GET;
    client = (struct client){{&protocol, .task.run = advance}};
    client.exchange = exchange_begin(&client.downstream, request, NULL);
}

static void client_asks(const char *fields)
{
    client_begins(fields);
    advance(NULL);
}

static void client_has(const char *status_line, const char *cache_status, const char *body)
{
    assert_int_equal(client.flow, FLOW_DONE);
    assert_true(client.has_ended);
    assert_contains(buffer_text(&client.head), status_line);
    assert_contains(buffer_text(&client.head), cache_status);
    assert_lacks(buffer_text(&client.head), "Content-Length");
    assert_string_equal(buffer_text(&client.body), body);
    assert_int_equal(client.length, strlen(body));
    exchange_end(client.exchange);
    task_cancel(&client.downstream.task);
    buffer_free(&client.head);
    buffer_free(&client.body);
}

static struct span peek(struct upstream_request *upstream)
{
    return origin.unread;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    origin.unread = span_after(origin.unread, length);
    upstream->state = origin.unread.length > 0 ? UPSTREAM_READING : UPSTREAM_DONE;
}

static void close_upstream(struct upstream_request *upstream)
{
    head_free(&upstream->reply);
}

static struct upstream_request *open_source(struct upstream_params *params)
{
    static const struct source source = {.peek = peek, .consume = consume, .close = close_upstream};
    origin.calls++;
    origin.params = *params;
    origin.upstream = (struct upstream_request){&source};
    return &origin.upstream;
}

static void origin_answers(const char *body)
{
    assert_int_equal(client.flow, FLOW_PAUSED);
    assert_null(parse_reply(&origin.upstream.reply,
                            SPAN("HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n\r\n"))
                    .reason);
    origin.unread = span_from(body);
    origin.upstream.framing = (struct framing){FRAMING_LENGTH, strlen(body)};
    origin.upstream.state = UPSTREAM_READING;
    origin.upstream.has_reply = true;
    origin.params.notify(origin.params.owner);
}

static enum admission admit(struct reply *reply, struct failure *failure)
{
    return admission;
}

static void a_miss_is_stored_and_then_hit(void **state)
{
    client_asks("");
    origin_answers("hello");
    client_has("200 OK", "fwd=uri-miss; stored", "hello");
    client_asks("");
    client_has("200 OK", "cachectl; hit", "hello");
    client_asks("Range: bytes=1-3\r\n");
    client_has("206 Partial", "cachectl; hit", "ell");
    assert_int_equal(origin.calls, 1);
}

static void a_feature_may_have_a_request_wait(void **state)
{
    origin.calls = 0;
    admission = ADMISSION_PENDING;
    client_asks("Cache-Control: no-cache\r\n");
    advance(NULL);
    assert_int_equal(origin.calls, 0);
    admission = ADMISSION_GRANTED;
    advance(NULL);
    origin_answers("later");
    client_has("200 OK", "stored", "later");
}

static void a_request_goes_forward_before_its_first_advance(void **state)
{
    origin.calls = 0;
    client_begins("Cache-Control: no-cache\r\n");
    assert_int_equal(origin.calls, 1);
    origin_answers("early");
    client_has("200 OK", "stored", "early");
}

static int set_up(void **state)
{
    static struct segment segment;
    static struct feature feature = {.admit = admit, .open_source = open_source};
    features_in_use[0] = &feature;
    /* The loop starts the clock, without which a transfer seems not to have begun. */
    assert_int_equal(loop_open(LOOP_EPOLL), 0);
    proxy.config = features_load_config(&(struct config_source){0});
    proxy.segment = &segment;
    assert_int_equal(
        segment_create(&segment, memfd_create("segment", MFD_CLOEXEC), CACHE_SIZE_MIN, 2), 0);
    segment.header->live.max_object = 1024;
    segment.header->live.rules_digest = proxy.config->rules_digest;
    return !cache_attach(MASTER_SLOT, NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_miss_is_stored_and_then_hit),
        cmocka_unit_test(a_feature_may_have_a_request_wait),
        cmocka_unit_test(a_request_goes_forward_before_its_first_advance),
    };
    return cmocka_run_group_tests(tests, set_up, NULL);
}
