/* Connects to a host. Its addresses are tried in turn, alternating between IPv6 and IPv4, and the
 * attempts race (RFC 8305). */
#pragma once

#include "server/io/address.h"

struct dial;

enum dial_failure {
    DIAL_NO_ADDRESS,
    DIAL_NAME_TIMED_OUT,
    DIAL_FORBIDDEN, /* the host has addresses, but the parameters allow none */
    DIAL_REFUSED,
    DIAL_UNREACHABLE,
    DIAL_TIMED_OUT,
    DIAL_NO_DESCRIPTOR, /* our own shortage, which says nothing about the host */
};

struct dial_result {
    int fd; /* the callback takes it over; negative on failure */
    enum dial_failure failure;
    const char *reason;
    struct in6_addr address;
};

struct dial_params {
    const char *host; /* a name or a literal, without brackets; needed only during dial_start() */
    uint16_t port;
    unsigned zones; /* the bit 1 << zone for each zone that may be connected to */
    bool (*is_blocked)(const struct in6_addr *address); /* may be NULL */
    int64_t timeout_ms;
    /* Called once, from the loop. The dial has been freed by then. */
    void (*done)(void *context, const struct dial_result *result);
    void *context;
};

struct dial *dial_start(const struct dial_params *params);
/* Frees a dial whose `done` has not been called, and never will be. */
void dial_cancel(struct dial *dial);
