/* Counts and logs refused certificates and connections, by making up a request for each. */
#include "server/log/refusals.h"

#include "server/io/address.h"
#include "server/io/report.h"
#include "server/log/access_log.h"
#include "server/log/record.h"
#include "server/request/context.h"
#include "shm/base/clock.h"

#include <stdio.h>

enum {
    STATUS_REFUSED = 495,    /* nginx's status for a certificate error */
    REPEAT_MS = 3600 * 1000, /* between two reports about the same client and host */
    REPORTS_A_MINUTE = 30,
};

/* Counts a report against this worker's limit for the minute. Returns false if it is over that. */
static bool may_report(void)
{
    static int64_t minute;
    static unsigned count;
    count = minute == loop_now_ms() / 60000 ? count + 1 : 1;
    minute = loop_now_ms() / 60000;
    return count <= REPORTS_A_MINUTE;
}

static void log_as_request(const struct client_info *client_info)
{
    struct request *request = request_new(client_info);
    request->method = METHOD_CONNECT;
    request->head.method = SPAN("CONNECT");
    request->head.field_count = 0;
    request->head.present = 0;
    request->url.authority = *client_info->tunnel;
    buffer_add_lower(&request->key, client_info->tunnel->host);
    buffer_printf(&request->key, ":%u", client_info->tunnel->port);
    record_exchange(&(struct reply){.request = request,
                                    .status = STATUS_REFUSED,
                                    .outcome.error_type = ERROR_CERTIFICATE_REFUSED},
                    clock_ns());
    request_release(request);
}

void record_certificate_refusal(const struct client_info *client_info, const char *reason)
{
    ASSERT(client_info->tunnel);
    char host[HOST_LENGTH_MAX + 1];
    char client[INET6_ADDRSTRLEN];
    authority_host_text(client_info->tunnel, host);
    struct certificate_refusal *row =
        certificate_refusal_find_or_add(&proxy.store.slot->tunnels, &client_info->address, host);
    row->count++;
    row->last_ms = loop_now_ms();
    snprintf(row->reason, sizeof row->reason, "%s", reason);
    proxy_count(COUNT_certificate_refusals, 1);
    log_as_request(client_info);
    if ((row->reported_ms && loop_now_ms() < row->reported_ms + REPEAT_MS) || !may_report())
        return;
    row->reported_ms = loop_now_ms();
    report(
        "%s has refused our certificate for %s (%s); install the authority there (\"cachectl ca\" "
        "prints it), or leave that client out of [inspect] clients; see cachectl-https(7)",
        address_format(client_info->address, client), host, reason);
}

/* Hashes the client's address together with the host of its tunnel. */
static uint64_t hash_of_pair(const struct client_info *client_info)
{
    const void *address = &client_info->address;
    return segment_hash(proxy.segment, (struct bytes){address, sizeof client_info->address}) ^
           segment_hash(proxy.segment, bytes_of(client_info->tunnel->host));
}

void record_certificate_acceptance(const struct client_info *client_info)
{
    uint64_t hash = hash_of_pair(client_info);
    proxy.store.slot->tunnels.acceptances[hash % CERTIFICATE_ACCEPTANCES] =
        (struct certificate_acceptance){.hash = hash, .last_ms = loop_now_ms()};
}

bool has_accepted_certificate_since(const struct client_info *client_info, int64_t since_ms)
{
    uint64_t hash = hash_of_pair(client_info);
    for (uint32_t slot = 0; slot < segment_slots_used(proxy.segment); slot++) {
        const struct certificate_acceptance *acceptance =
            &proxy.segment->slots[slot].tunnels.acceptances[hash % CERTIFICATE_ACCEPTANCES];
        if (acceptance->hash == hash && acceptance->last_ms >= since_ms)
            return true;
    }
    return false;
}

void record_connection_refusal(const struct client_info *client_info)
{
    struct request *request = request_new(client_info);
    proxy_count(COUNT_connections_refused, 1);
    log_exchange(&(struct reply){.request = request,
                                 .status = 429,
                                 .outcome.error_type = ERROR_TOO_MANY_CONNECTIONS},
                 0);
    request_release(request);
}
