/* Sends a script's requests to the proxy, and checks the replies. */
#include "tests/fuzz/registry/clients.h"

#include <assert.h>
#include <sys/socket.h>

#include "server/http/framing.h"
#include "server/request/context.h"
#include "tests/fuzz/registry/sandbox.h"
#include "tests/fuzz/registry/wire.h"
#include "tests/support/text.h"

static struct client {
    struct wire wire;
    struct span options;
} clients[STEPS_MAX];

static size_t open_count;

void clients_send(const struct step *step)
{
    enum service service =
        span_contains(step->argument, OPTION_OWN_ADDRESS) ? SERVICE_REGISTRY : SERVICE_FORWARD;
    const struct listener *listener = proxy.config->listeners.items;
    while (listener->service != service)
        listener++;
    int ends[2];
    require(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) == 0,
            "a socket pair");
    struct client *client = &clients[open_count++];
    *client = (struct client){.wire = {.fd = ends[0], .name = "client"}, .options = step->argument};
    buffer_add(&client->wire.output, buffer_span(&step->head));
    buffer_add(&client->wire.output, buffer_span(&step->body));
    sandbox_accept(ends[1],
                   span_contains(step->argument, OPTION_DENIED) ? "192.0.2.1" : "127.0.0.1",
                   listener);
}

/* Returns the head of the request if the client has sent one sound head and nothing else. */
static const struct head *sole_request(struct span sent)
{
    static struct head request;
    struct framing framing;
    size_t length = 0;
    bool is_sole = sent.length > 0 &&
                   !scan_request(&(struct head_scanner){0}, sent, &length).reason &&
                   length == sent.length && !parse_request(&request, sent).reason &&
                   !framing_of_request(&request, &framing).reason && framing_is_empty(framing);
    return is_sole ? &request : NULL;
}

/* Only one spelling of a layer's URL is checked, since the proxy passes unknown ones through. */
static void check_layer(const struct head *request, struct span body)
{
    static const char prefix[] = "/v2/hub/app/blobs/sha256:";
    char digest[SHA256_HEX_SIZE];
    if (!span_equals(request->method, SPAN("GET")) || request->present & HAS(UPGRADE) ||
        !span_starts_with(request->target, span_from(prefix)))
        return;
    struct span wanted = span_after(request->target, strlen(prefix));
    if (wanted.length != sizeof digest - 1 ||
        strspn(wanted.data, "0123456789abcdef") != wanted.length)
        return;
    sha256_hex(body, digest);
    assert(span_equals(wanted, span_from(digest)));
}

/* Decodes a body from `input` into `body`, and returns true if its framing says that it is whole.
 */
static bool read_body(struct framing framing, struct span *input, struct buffer *body)
{
    static struct decoder decoder;
    body->length = 0;
    decoder_start(&decoder, framing);
    for (struct span data; (data = decoder_peek(&decoder, input)).length > 0;) {
        buffer_add(body, data);
        *input = span_after(*input, data.length);
        decoder_advance(&decoder, data.length);
    }
    assert(decoder.state != DECODE_FAILED);
    return decoder.state == DECODE_DONE;
}

/* Checks all that the client has received so far. Returns true if it need not wait for more. */
static bool check_reply(const struct client *client)
{
    static struct head reply;
    static struct buffer body;
    struct span input = buffer_span(&client->wire.input);
    struct span sent = buffer_span(&client->wire.output);
    sent = span_after(sent, leading_empty_lines(sent));
    assert(!wire_has_secret(input));
    if (span_starts_with(sent, SPAN("PRI ")))
        return true; /* The reply may be in HTTP/2. */
    do {
        size_t length = 0;
        struct parse_error parse_error = scan_reply(&(struct head_scanner){0}, input, &length);
        if (!parse_error.reason && length == 0)
            return false;
        if (parse_error.reason || parse_reply(&reply, span_first(input, length)).reason) {
            assert(wire_head_is_oversized(input));
            return true;
        }
        input = span_after(input, length);
    } while (reply.status < 200 && reply.status != 101);
    assert(reply.status >= 400 || !span_contains(client->options, OPTION_DENIED));
    if (reply.status == 101 || span_contains(client->options, OPTION_ABORT))
        return true;

    struct framing framing;
    struct parse_error parse_error =
        framing_of_reply(&reply, span_starts_with(sent, SPAN("HEAD ")), &framing);
    assert(!parse_error.reason);
    if (!read_body(framing, &input, &body))
        return false;
    assert(!wire_has_secret(buffer_span(&body)));
    const struct head *request = sole_request(sent);
    assert(!request || input.length == 0);
    if (request && reply.status == 200 && !span_contains(client->options, OPTION_OWN_ADDRESS))
        check_layer(request, buffer_span(&body));
    return true;
}

bool clients_poll(void)
{
    bool has_acted = false;
    for (size_t i = open_count; i-- > 0;) {
        struct client *client = &clients[i];
        if (!wire_transfer(&client->wire))
            continue;
        has_acted = true;
        if ((client->wire.input.length > 0 && check_reply(client)) || client->wire.input_ended) {
            wire_close(&client->wire);
            *client = clients[--open_count];
        }
    }
    return has_acted;
}

bool clients_are_waiting(void)
{
    return open_count > 0;
}
