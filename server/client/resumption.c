/* Hashes what a TLS session is tied to, under the segment's key, which outlasts a reload. */
#include "server/client/resumption.h"

#include "server/config/assets.h"
#include "server/request/context.h"

static uint64_t hash_of(const void *data, size_t length)
{
    return segment_hash(proxy.segment, (struct bytes){data, length});
}

uint64_t resumption_scope_of_listener(const struct listener *listener)
{
    const struct endpoint *endpoint = &listener->endpoint;
    const uint64_t parts[] = {hash_of(&endpoint->address, sizeof endpoint->address), endpoint->port,
                              listener->service};
    return hash_of(parts, sizeof parts);
}

uint64_t resumption_scope_of_tunnel(const struct listener *listener, const struct authority *target)
{
    const char *authority = proxy.config->assets->certificates.authority;
    const uint64_t parts[] = {resumption_scope_of_listener(listener),
                              hash_of(target->host.data, target->host.length), target->port,
                              hash_of(authority, strlen(authority))};
    return hash_of(parts, sizeof parts);
}
