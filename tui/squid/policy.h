/* From Squid's ordered lists to one policy for all clients, which allows no more than they do. */
#pragma once

#include "tui/squid/verdict.h"

enum access_list_id {
    LIST_REQUESTS, /* http_access */
    LIST_ADAPTED,
    LIST_MISSES,
    LIST_REPLIES,
    LIST_FILTERS, /* other directives that can refuse a request */
    ACCESS_LISTS
};

enum {
    PORT_KINDS = REQUEST_CONNECT + 1
};

struct squid_access {
    struct acls *acls;
    struct access_list lists[ACCESS_LISTS]; /* finished */
    bool can_check_passwords;
    struct squid_line *bump; /* the first that makes Squid read tunnels, or NULL */
};

/* Clients that Squid may have served, and that the policy does not. */
struct left_out {
    struct ranges clients;
    struct squid_line *line;
    const char *reason;
};

struct restriction {
    struct url_set *urls;
    bool is_for[PORT_KINDS];
};

/* URLs that the new file refuses, whatever the kind of request. */
struct block {
    const struct url_set *urls;
    struct squid_line *line;
};

/* Sets of clients, or of ports, whose members no ACL tells apart. */
struct classes ARRAY_OF(struct ranges);

struct policy {
    struct classes client_classes, port_classes;
    struct ranges clients, purgers, loopback_users;
    struct ranges ports[PORT_KINDS];
    struct squid_line *closed_by[PORT_KINDS]; /* why the usual port is closed, or NULL */
    bool needs_password;
    struct ARRAY_OF(struct restriction) restrictions;
    struct ARRAY_OF(struct block) blocks;
    struct ARRAY_OF(struct left_out) left_out;
};

/* Adds a note to each line that the policy follows only in part. */
struct policy policy_make(const struct squid_access *access);

static inline struct ranges policy_usual_port(enum request_kind kind)
{
    return ranges_of_ports(kind == REQUEST_CONNECT ? "443" : "80");
}

void policy_leave_out(struct policy *policy, struct ranges clients, struct squid_line *line,
                      const char *reason);

/* Leaves out every client but those in `spared`. */
void policy_shut_out(struct policy *policy, struct ranges spared, struct squid_line *line,
                     const char *reason);
