/* Works out the address at which clients reach this server, and writes instructions for it. */
#include "server/control/setup.h"

#include <ifaddrs.h>
#include <net/if.h>

#include "server/instance/state.h"
#include "server/io/address.h"
#include "server/proxy/instructions.h"

/* Returns the IPv4 address of this machine that clients are most likely to reach: the first within
 * [access] allow, or else the first of any running interface, or else the loopback address. */
static struct in6_addr address_of_machine(void)
{
    struct in6_addr best = address_from_ipv4((struct in_addr){htonl(INADDR_LOOPBACK)});
    struct ifaddrs *all = NULL;
    int best_rank = 0;
    getifaddrs(&all);
    for (const struct ifaddrs *each = all; each; each = each->ifa_next) {
        const void *own = each->ifa_addr;
        if (!own || each->ifa_addr->sa_family != AF_INET || !(each->ifa_flags & IFF_RUNNING) ||
            each->ifa_flags & IFF_LOOPBACK)
            continue;
        struct in6_addr address = address_from_ipv4(((const struct sockaddr_in *)own)->sin_addr);
        int rank = 1 + networks_contain(&master.config->access.allow, &address);
        best = rank > best_rank ? address : best;
        best_rank = rank > best_rank ? rank : best_rank;
    }
    freeifaddrs(all);
    return best;
}

/* Returns the first address of the proxy that other machines can reach or, if there is none, its
 * last address. */
static struct endpoint proxy_endpoint(void)
{
    const struct endpoints *listen = &master.config->server.listen;
    struct endpoint chosen = {0};
    for (size_t i = 0; i < listen->count; i++)
        if (i == 0 || (address_zone(&chosen.address) == ZONE_LOOPBACK &&
                       !address_is_wildcard(&chosen.address)))
            chosen = listen->items[i];
    if (address_is_wildcard(&chosen.address))
        chosen.address = address_of_machine();
    return chosen;
}

void command_setup(struct job *job)
{
    char host[ADDRESS_HOST_SIZE];
    struct endpoint endpoint = proxy_endpoint();
    struct setup setup = {.only = job->word_count > 1 ? job->words[1] : NULL};
    if (address_zone(&endpoint.address) == ZONE_LOOPBACK)
        buffer_add_text(&setup.text, "# Only this machine can reach these. For others, see "
                                     "[server] listen and [access] allow.\n\n");
    instructions_write(
        &setup,
        &(struct url){.authority = {.host = span_from(address_format_host(endpoint.address, host)),
                                    .port = endpoint.port}});
    if (setup.only && setup.parts == 0)
        job_fail(job,
                 "there is no [registry %.80s]; \"proxy\" and \"certificate\" are the other parts",
                 setup.only);
    else
        job->answer = json_pack("{ss}", "text", buffer_text(&setup.text));
    buffer_free(&setup.text);
}
