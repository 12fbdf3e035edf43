/* What each worker records of tunnels: the hosts that they lead to, and the clients that reject our
 * certificate. Readers take no lock, so a string need not end in a NUL. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    TUNNEL_HOSTS = 64,
    CERTIFICATE_REFUSALS = 32,
    CERTIFICATE_ACCEPTANCES = 64,
    SHOWN_HOST_SIZE = 96,
};

/* One of the hosts with the most tunnelled bytes, kept by the same algorithm as struct top_list. */
struct tunnel_host {
    uint64_t hash; /* of the whole name; 0 in a free place */
    uint64_t bytes, tunnels;
    uint64_t max_error; /* bytes that the host may have had before it entered the table */
    char name[SHOWN_HOST_SIZE];
};

struct certificate_refusal {
    uint8_t client[16];
    uint64_t count; /* 0 in a free place */
    int64_t last_ms, reported_ms;
    char host[SHOWN_HOST_SIZE];
    char reason[56];
};

/* When a client last began HTTP/2 with a host. The hash of the pair chooses the place. */
struct certificate_acceptance {
    uint64_t hash;
    int64_t last_ms;
};

struct tunnel_records {
    struct tunnel_host hosts[TUNNEL_HOSTS];
    struct certificate_refusal refusals[CERTIFICATE_REFUSALS];
    struct certificate_acceptance acceptances[CERTIFICATE_ACCEPTANCES];
};

/* These return the record of a host, or of a client and host. If there is none, a new record
 * replaces the one with the fewest bytes, or the oldest. */
struct tunnel_host *tunnel_host_find_or_add(struct tunnel_host hosts[static TUNNEL_HOSTS],
                                            const char *name);
struct certificate_refusal *certificate_refusal_find_or_add(struct tunnel_records *records,
                                                            const void *client, const char *host);
