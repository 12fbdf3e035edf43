/* The scripted upstream of the registry fuzzer. */
#include "tests/fuzz/registry/upstream.h"

#include <assert.h>
#include <netinet/tcp.h>

#include "server/http/framing.h"
#include "server/io/address.h"
#include "tests/fuzz/registry/wire.h"
#include "tests/support/text.h"

enum {
    CONNECTIONS_MAX = 64,
    REPLIES_MAX = 64, /* for one step; this keeps a loop of redirects cheap */
    TLS_HANDSHAKE = 22,
};

enum connection_state {
    CONNECTION_READING,
    CONNECTION_FLUSHING, /* The last reply is being sent. */
    CONNECTION_ENDED,    /* The upstream has sent its end of file, and awaits the proxy's. */
};

static struct connection {
    struct wire wire;
    enum connection_state state;
} connections[CONNECTIONS_MAX];

static size_t connection_count;
static int listener;
static struct script *script;
static size_t first_step, replies_given;

uint16_t upstream_listen(void)
{
    union socket_address address = {
        .ipv4 = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address.ipv4;
    listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    /* Accepted sockets inherit both options. Closing with a reset leaves no port in TIME_WAIT,
     * where thousands of connections a second would use up the machine's. */
    struct linger reset = {.l_onoff = 1};
    require(listener >= 0 &&
                setsockopt(listener, SOL_SOCKET, SO_LINGER, &reset, sizeof reset) == 0 &&
                setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0 &&
                bind(listener, &address.any, length) == 0 && listen(listener, SOMAXCONN) == 0 &&
                getsockname(listener, &address.any, &length) == 0,
            "the upstream's socket");
    return ntohs(address.ipv4.sin_port);
}

void upstream_use_script(struct script *new_script, size_t first)
{
    script = new_script;
    first_step = first;
    replies_given = 0;
}

size_t upstream_connection_count(void)
{
    return connection_count;
}

static const struct step *take_reply(struct span request)
{
    for (size_t i = 0; replies_given < REPLIES_MAX && i < script->count; i++) {
        struct step *step = &script->steps[(first_step + i) % script->count];
        if (step_is_reply(step) && !step->is_used_up && wire_has_text(request, step->argument)) {
            step->is_used_up = step->kind != STEP_REPLY;
            replies_given++;
            return step;
        }
    }
    return NULL;
}

/* Replies to the request that has arrived, if its head is whole. Returns false if it is not. */
static bool serve_request(struct connection *connection)
{
    static struct head request;
    struct wire *wire = &connection->wire;
    struct span input = buffer_span(&wire->input);
    struct framing framing = {0};
    size_t length = 0;
    struct parse_error parse_error = scan_request(&(struct head_scanner){0}, input, &length);
    if (!parse_error.reason && length == 0 && input.data[0] != TLS_HANDSHAKE)
        return false;
    if (parse_error.reason || length == 0 ||
        parse_request(&request, span_first(input, length)).reason ||
        framing_of_request(&request, &framing).reason) {
        assert(input.data[0] == TLS_HANDSHAKE || wire_head_is_oversized(input));
        connection->state = CONNECTION_FLUSHING;
        return true;
    }
    struct span host = head_value(&request, FIELD_HOST);
    assert(head_count(&request, FIELD_HOST) == 1);
    assert(!wire_has_text(input, SPAN(MAVEN_TOKEN)) ||
           span_matches(span_at_most(host, strlen(MAVEN_HOST)), SPAN(MAVEN_HOST)));

    const struct step *reply = take_reply(span_first(input, length));
    if (reply)
        buffer_add(&wire->output, buffer_span(&reply->head));
    if (reply && !span_equals(request.method, SPAN("HEAD")))
        buffer_add(&wire->output, buffer_span(&reply->body));
    /* Uploads and upgraded streams are not parsed, so no request can follow them. */
    if (!reply || reply->kind == STEP_REPLY_AND_CLOSE || !framing_is_empty(framing) ||
        request.present & HAS(UPGRADE))
        connection->state = CONNECTION_FLUSHING;
    wire->input.length = 0;
    return true;
}

static bool poll_connection(struct connection *connection)
{
    struct wire *wire = &connection->wire;
    bool has_acted = wire_transfer(wire);
    if (connection->state == CONNECTION_READING && script && wire->input.length > 0)
        has_acted |= serve_request(connection);
    if (connection->state == CONNECTION_FLUSHING && wire->sent == wire->output.length) {
        shutdown(wire->fd, SHUT_WR);
        connection->state = CONNECTION_ENDED;
        has_acted = true;
    }
    return has_acted;
}

bool upstream_poll(void)
{
    bool has_acted = false;
    for (int fd; connection_count < CONNECTIONS_MAX && (fd = accept(listener, NULL, NULL)) >= 0;) {
        connections[connection_count++] =
            (struct connection){.wire = {.fd = fd, .name = "upstream"}};
        has_acted = true;
    }
    for (size_t i = connection_count; i-- > 0;) {
        has_acted |= poll_connection(&connections[i]);
        if (connections[i].wire.input_ended || !script) {
            wire_close(&connections[i].wire);
            connections[i] = connections[--connection_count];
            has_acted = true;
        }
    }
    return has_acted;
}
