/* What each worker records of tunnels: which hosts they lead to, and who refuses our certificate.
 * Readers take no lock, so a text need not end in a NUL. */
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

/* The busiest by bytes, kept as a struct top_list is. */
struct tunnel_host {
    uint64_t hash; /* of the whole name; 0 in a free place */
    uint64_t bytes, tunnels;
    uint64_t doubt;
    char name[SHOWN_HOST_SIZE];
};

struct certificate_refusal {
    uint8_t client[16];
    uint64_t count; /* 0 in a free place */
    int64_t last_ms, reported_ms;
    char host[SHOWN_HOST_SIZE];
    char reason[56];
};

/* When a client last began HTTP/2 with a host. The pair's hash gives its place. */
struct certificate_acceptance {
    uint64_t hash;
    int64_t last_ms;
};

struct tunnel_records {
    struct tunnel_host hosts[TUNNEL_HOSTS];
    struct certificate_refusal refusals[CERTIFICATE_REFUSALS];
    struct certificate_acceptance acceptances[CERTIFICATE_ACCEPTANCES];
};

/* Each finds the place of that host or pair, or gives it the one that matters least. */
struct tunnel_host *tunnel_host_place(struct tunnel_host hosts[static TUNNEL_HOSTS],
                                      const char *name);
struct certificate_refusal *certificate_refusal_place(struct tunnel_records *records,
                                                      const void *client, const char *host);
