/* Finds and replaces records in the fixed tables of tunnels.h. */
#include "shm/stats/tunnels.h"

#include <stdio.h>
#include <string.h>
#include <xxhash.h>

struct tunnel_host *tunnel_host_find_or_add(struct tunnel_host hosts[static TUNNEL_HOSTS],
                                            const char *name)
{
    uint64_t hash = XXH3_64bits(name, strlen(name)) | 1;
    struct tunnel_host *least = hosts;
    for (struct tunnel_host *host = least; host < hosts + TUNNEL_HOSTS; host++) {
        if (host->hash == hash)
            return host;
        least = host->bytes + host->max_error < least->bytes + least->max_error ? host : least;
    }
    *least = (struct tunnel_host){.hash = hash, .max_error = least->bytes + least->max_error + 1};
    snprintf(least->name, sizeof least->name, "%s", name);
    return least;
}

struct certificate_refusal *certificate_refusal_find_or_add(struct tunnel_records *records,
                                                            const void *client, const char *host)
{
    struct certificate_refusal *oldest = records->refusals;
    for (struct certificate_refusal *each = oldest; each < records->refusals + CERTIFICATE_REFUSALS;
         each++) {
        if (memcmp(each->client, client, sizeof each->client) == 0 &&
            strncmp(each->host, host, sizeof each->host - 1) == 0)
            return each;
        oldest = each->last_ms < oldest->last_ms ? each : oldest;
    }
    *oldest = (struct certificate_refusal){0};
    memcpy(oldest->client, client, sizeof oldest->client);
    snprintf(oldest->host, sizeof oldest->host, "%s", host);
    return oldest;
}
