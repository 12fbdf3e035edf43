#include "server/registry/held_call.h"

#include "server/io/loop.h"
#include "server/io/memory.h"

enum {
    HELD_MAX = 4 * 1024 * 1024
};

struct held_call {
    struct call call;
    struct call *inner;
    void (*notify)(void *owner);
    void *owner;
    struct timer timer;
    int64_t patience_ms;
    struct buffer body;
    size_t consumed;
};

static struct held_call *held_call_of(struct call *call)
{
    return CONTAINER_OF(call, struct held_call, call);
}

static void mirror(struct held_call *own)
{
    call_mirror(&own->call, own->inner);
    if (own->call.state == CALL_DONE && own->consumed < own->body.length)
        own->call.state = CALL_READING;
}

static void give_up(struct held_call *own)
{
    own->call.state = CALL_FAILED;
    fail_with(&own->call.failure, 502, "http_response_incomplete", "The upstream has broken off");
}

/* Returns false while there is more to wait for. */
static bool gather(struct held_call *own)
{
    struct call *inner = own->inner;
    for (struct span data; own->body.length < HELD_MAX && (data = call_peek(inner)).length > 0;
         call_consume(inner, data.length))
        buffer_add(&own->body, data);
    if (inner->state == CALL_READING && own->body.length < HELD_MAX) {
        timer_start(&own->timer, own->patience_ms);
        return false;
    }
    timer_stop(&own->timer);
    /* A wrong digest is no outage. */
    if (inner->state == CALL_FAILED && strcmp(inner->failure.type, "http_response_incomplete") == 0)
        give_up(own);
    else
        mirror(own);
    return true;
}

static void on_inner(void *owner)
{
    struct held_call *own = owner;
    bool holds = own->call.state == CALL_AWAITING && own->inner->has_reply &&
                 own->inner->reply.status == 200;
    if (own->call.state == CALL_FAILED || (holds && !gather(own)))
        return;
    if (!holds)
        mirror(own);
    own->notify(own->owner);
}

static void on_timer(struct timer *timer)
{
    struct held_call *own = CONTAINER_OF(timer, struct held_call, timer);
    give_up(own);
    own->notify(own->owner);
}

static struct span peek(struct call *call)
{
    struct held_call *own = held_call_of(call);
    if (own->consumed < own->body.length)
        return span_after(buffer_span(&own->body), own->consumed);
    struct span data = call_peek(own->inner);
    mirror(own);
    return data;
}

static void consume(struct call *call, size_t length)
{
    struct held_call *own = held_call_of(call);
    if (own->consumed < own->body.length)
        own->consumed += length;
    else
        call_consume(own->inner, length);
    mirror(own);
}

static void close_call(struct call *call)
{
    struct held_call *own = held_call_of(call);
    timer_stop(&own->timer);
    call_close(own->inner);
    buffer_free(&own->body);
    buffer_free(&call->interim);
    free(own);
}

struct call *held_call_open(struct call *inner, struct order *order, int64_t patience_ms)
{
    static const struct source source = {.peek = peek, .consume = consume, .close = close_call};
    struct held_call *own = must_allocate(sizeof *own);
    *own = (struct held_call){{&source},          inner,      order->notify, order->owner,
                              {.fire = on_timer}, patience_ms};
    order->notify = on_inner;
    order->owner = own;
    return &own->call;
}
