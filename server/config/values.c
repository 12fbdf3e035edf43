/* Matches addresses, ports and hosts against configured lists. */
#include "server/config/values.h"

bool endpoints_equal(const struct endpoint *a, const struct endpoint *b)
{
    return a->port == b->port && IN6_ARE_ADDR_EQUAL(&a->address, &b->address);
}

static bool network_contains(const struct network *network, const struct in6_addr *address)
{
    size_t whole = network->prefix / 8;
    unsigned rest = network->prefix % 8;
    if (memcmp(&network->address, address, whole) != 0)
        return false;
    return rest == 0 ||
           (network->address.s6_addr[whole] ^ address->s6_addr[whole]) >> (8 - rest) == 0;
}

bool networks_contain(const struct networks *networks, const struct in6_addr *address)
{
    for (size_t i = 0; i < networks->count; i++)
        if (network_contains(&networks->items[i], address))
            return true;
    return false;
}

bool ports_contain(const struct ports *ports, uint16_t port)
{
    for (size_t i = 0; i < ports->count; i++)
        if (port >= ports->items[i].first && port <= ports->items[i].last)
            return true;
    return false;
}

static size_t host_fit(struct span pattern, struct span host)
{
    if (!span_skip(&pattern, SPAN("*")))
        return span_matches(pattern, host) ? HOST_LENGTH_MAX + 2 : 0;
    bool fits = host.length >= pattern.length &&
                span_matches(span_after(host, host.length - pattern.length), pattern);
    return fits ? pattern.length + 1 : 0;
}

size_t hosts_fit(const struct words *patterns, struct span host)
{
    if (host.length > 0 && host.data[host.length - 1] == '.')
        host.length--;
    size_t best = 0;
    for (size_t i = 0; i < patterns->count; i++) {
        size_t fit = host_fit(span_from(patterns->items[i]), host);
        best = fit > best ? fit : best;
    }
    return best;
}

bool domains_listed(const struct words *domains, struct span host)
{
    for (; host.length > 0; span_cut(&host, '.'))
        if (hosts_fit(domains, host))
            return true;
    return false;
}
