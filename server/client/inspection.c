/* Decides from a ClientHello whether a tunnel is decrypted, and infers from how a connection ends
 * whether its client trusts our certificate. */
#include "server/client/inspection.h"

#include "server/client/resumption.h"
#include "server/config/assets.h"
#include "server/config/inspect.h"
#include "server/http/tls_hello.h"
#include "server/io/address.h"
#include "server/io/memory.h"
#include "server/io/tls.h"
#include "server/log/refusals.h"
#include "server/request/context.h"
#include "shm/base/assertion.h"

/* A client that refuses our certificate hangs up within this time. One that has only connected
 * ahead of need waits longer. */
enum {
    CERTIFICATE_CHECK_MS = 2000
};

static_assert((int)HELLO_SIZE_MAX <= (int)STREAM_INPUT_MAX, "a whole hello must fit");

static void set_target(struct inspection *inspection, struct span host, uint16_t port)
{
    ASSERT(host.length <= sizeof inspection->host);
    memcpy(inspection->host, host.data, host.length);
    inspection->target = (struct authority){.host = {inspection->host, host.length}, .port = port};
}

struct inspection *inspection_of_intercepted(struct client_info *client_info, int fd)
{
    char host[ADDRESS_HOST_SIZE];
    if (!address_before_redirect(fd, &client_info->destination, &client_info->destination_port))
        return NULL;
    struct inspection *inspection = must_allocate(sizeof *inspection);
    set_target(inspection, span_from(address_format_host(client_info->destination, host)),
               client_info->destination_port);
    return inspection;
}

struct inspection *inspection_admit(struct inspection *inspection, struct client_info *client_info,
                                    const struct request *connect)
{
    inspection = inspection ? inspection : must_allocate(sizeof *inspection);
    set_target(inspection, connect->url.authority.host, connect->url.authority.port);
    inspection->is_admitted = true;
    client_info->user = connect->client.user;
    return inspection;
}

static void begin_tls(struct inspection *inspection, struct client_info *client_info,
                      struct stream *stream)
{
    ASSERT(inspection->is_admitted);
    size_t host = inspect_find_host(proxy.config, &inspection->target);
    inspection->tls_service = (struct tls_service){
        .scope = resumption_scope_of_tunnel(client_info->listener, &inspection->target),
        .is_scope_of_one_host = true,
        .offers_http2 = !client_info->listener->forbids_http2};
    stream_use_tls(stream, tls_accept(proxy.config->assets->certificates.of_hosts[host],
                                      &inspection->tls_service));
    client_info->tunnel = &inspection->target;
    inspection->certificate_sent_ms = loop_now_ms();
    proxy_count(COUNT_inspected, 1);
}

enum hello_step inspection_read_hello(struct inspection *inspection,
                                      struct client_info *client_info, struct stream *stream)
{
    struct hello hello;
    enum hello_kind kind = hello_parse((struct span){stream->input, stream->input_length}, &hello);
    if (kind == HELLO_INCOMPLETE)
        return stream->input_ended ? HELLO_STEP_CLOSE : HELLO_STEP_WAIT;
    /* The server might find a name in a malformed hello that the access rules never saw. */
    if (kind == HELLO_MALFORMED && !inspection->is_admitted)
        return HELLO_STEP_CLOSE;
    client_info->cannot_be_inspected =
        !hello.offers_http1 && (!hello.offers_http2 || client_info->listener->forbids_http2);
    if (!inspection->is_admitted && hello.name[0])
        set_target(inspection, span_from(hello.name), inspection->target.port);
    if (!inspection->is_admitted || client_info->cannot_be_inspected)
        return HELLO_STEP_CONNECT;
    begin_tls(inspection, client_info, stream);
    return HELLO_STEP_READ;
}

void inspection_deny(struct stream *stream)
{
    /* a fatal alert; RFC 8446 section 6 */
    static const char access_denied[] = {21, 3, 3, 0, 2, 2, 49};
    stream_write(stream, access_denied, sizeof access_denied);
}

void inspection_record_http2(struct inspection *inspection, const struct client_info *client_info)
{
    inspection->has_sent_request = true;
    if (client_info->tunnel)
        record_certificate_acceptance(client_info);
}

/* Go's HTTP client dials once for each waiting request, and on finding HTTP/2 closes all the
 * connections but one. */
bool inspection_may_be_spare(const struct inspection *inspection,
                             const struct client_info *client_info, const struct stream *stream)
{
    return client_info->tunnel && !inspection->has_sent_request && !stream->tls_failure &&
           tls_speaks_http2(stream->tls) && tls_progress(stream->tls) == TLS_ESTABLISHED;
}

/* Many clients check the certificate only after the handshake, and then just hang up. */
void inspection_record_end(const struct inspection *inspection,
                           const struct client_info *client_info, const struct stream *stream)
{
    enum tls_progress progress = client_info->tunnel ? tls_progress(stream->tls) : TLS_BEGUN;
    if (inspection->has_sent_request || progress == TLS_RESUMED ||
        (inspection_may_be_spare(inspection, client_info, stream) &&
         has_accepted_certificate_since(client_info,
                                        inspection->certificate_sent_ms - CERTIFICATE_CHECK_MS)))
        return;
    if (stream->tls_failure)
        record_certificate_refusal(client_info, stream->tls_failure);
    else if (progress != TLS_BEGUN &&
             loop_now_ms() < inspection->certificate_sent_ms + CERTIFICATE_CHECK_MS)
        record_certificate_refusal(client_info, "it hung up without asking anything");
}
