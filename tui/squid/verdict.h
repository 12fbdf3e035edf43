/* What a list of allow and deny lines does with a group of requests that differ only in their
 * URL. */
#pragma once

#include "tui/squid/acl.h"

enum request_kind {
    REQUEST_PLAIN,
    REQUEST_CONNECT,
    REQUEST_BUMPED, /* read by Squid within a tunnel */
    REQUEST_PURGE,
    REQUEST_CACHEABLE,
};

struct request_group {
    struct ranges clients, ports;
    enum request_kind kind;
    bool has_password;
    bool is_to_loopback;
};

/* It errs towards refusing. */
struct verdict {
    struct squid_line *opened_by; /* the last line that lets any of them in */
    bool is_open;
    struct url_set *blocked;  /* URLs that some line singles out */
    struct url_set *unlisted; /* all but those that some line singles out */
    /* A line that may deny any of them, and is not reckoned with above. */
    struct squid_line *uncertainty;
};

/* Narrows `verdict` by what a finished list says, and reports lines that it cannot follow. */
void verdict_narrow(struct verdict *verdict, const struct access_list *list,
                    const struct request_group *group);

/* Returns the probes that a finished list may allow; unlike a verdict, this errs towards allowing.
 * Sets `line`, if it is NULL, to the first that allows any. */
struct probe_set verdict_most_allowed(const struct access_list *list,
                                      const struct request_group *group, struct squid_line **line);

static inline enum probe_kind probe_kind_of(enum request_kind kind)
{
    return kind == REQUEST_CONNECT || kind == REQUEST_BUMPED ? PROBE_TUNNEL : PROBE_PLAIN;
}

static inline struct verdict verdict_open(void)
{
    return (struct verdict){NULL, true, no_urls, no_urls};
}
