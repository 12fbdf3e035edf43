/* Keeps a visitor's own forwarding fields from a site's origin. */
#include "server/request/trusted_proxies.h"

#include "server/http/forwarding.h"
#include "server/io/address.h"
#include "server/io/report.h"
#include "server/request/context.h"

bool client_is_trusted_proxy(const struct request *request)
{
    return networks_contain(&proxy.config->server.trusted_proxies, &request->client.address);
}

/* A cache that may hold leases is believed in the fields that a cachectl writes itself. It may be a
 * forward proxy, which passes on all others as its own clients have sent them. */
static bool is_from_lease_holder(const struct request *request, const struct field *field)
{
    bool is_written_by_holder =
        field_is_in(field, HAS(X_FORWARDED_FOR) | HAS(X_FORWARDED_PROTO)) ||
        (field->id == FIELD_FORWARDED && !forwarded_has_parameter(field->value, SPAN("host")));
    return is_written_by_holder &&
           networks_contain(&proxy.config->access.leases, &request->client.address);
}

/* Anyone may begin a list of addresses to which we add the true one, since an origin knows to
 * believe such a list only from its end. */
static bool is_address_list_we_append_to(const struct field *field)
{
    enum forwarded choice = proxy.config->server.forwarded;
    if (field->id == FIELD_X_FORWARDED_FOR)
        return choice != FORWARDED_OFF && choice != FORWARDED_STANDARD;
    return field->id == FIELD_FORWARDED &&
           (choice == FORWARDED_STANDARD || choice == FORWARDED_BOTH) &&
           !forwarded_has_parameter(field->value, SPAN("host")) &&
           !forwarded_has_parameter(field->value, SPAN("proto"));
}

/* An origin that no longer hears what its load balancer says gives no hint of the cause. */
static void report_first_drop(const struct request *request, const struct field *field)
{
    static bool has_reported;
    char address[INET6_ADDRSTRLEN];
    if (!has_reported)
        report("site \"%s\" ignores %.*s from %s; if that is your load balancer, add it "
               "to [server] trusted_proxies",
               request->site->config->section.name, SPAN_ARGS(span_at_most(field->name, 64)),
               address_format(request->client.address, address));
    has_reported = true;
}

void drop_untrusted_forwarding_fields(struct request *request)
{
    struct head *head = &request->head;
    ASSERT(request->site);
    /* The fields of a background request are those of a stored variant, which have passed here. */
    if (request->in_background || client_is_trusted_proxy(request))
        return;
    for (struct field *field = head->fields; field < head->fields + head->field_count; field++) {
        if (!field_is_forwarding(field) || is_address_list_we_append_to(field) ||
            is_from_lease_holder(request, field))
            continue;
        field->hop_by_hop = true;
        report_first_drop(request, field);
    }
}
