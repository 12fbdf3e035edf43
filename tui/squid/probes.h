/* Probes are sample requests, made from the values of the ACLs. Each set of URLs knows which probes
 * it holds, so the import can see what a combination of patterns really does. */
#pragma once

#include <stdint.h>

#include "tui/squid/scratch.h"

enum {
    PROBES_MAX = 1024
};

struct probe_set {
    uint64_t bits[PROBES_MAX / 64];
};

/* A probe for a plain request has an http URL, and one for a tunnel is https://HOST/. */
enum probe_kind {
    PROBE_PLAIN,
    PROBE_TUNNEL,
    PROBE_KINDS
};

/* Texts that some ACL matches. */
struct examples {
    struct strings hosts, paths, urls; /* the last may be any part of a URL */
};

/* Replaces the probes. They last as long as the scratch memory. */
void probes_make(const struct examples *examples);

struct probe_set probes_of_kind(enum probe_kind kind);

/* Returns the probes in which any of these PCRE2 patterns matches at the start. */
struct probe_set probes_matching(struct strings patterns);

/* Returns the probes whose host is on a list of dstdomain values. */
struct probe_set probes_listed(struct strings domains);

struct probe_set probes_common(struct probe_set a, struct probe_set b);
struct probe_set probes_joined(struct probe_set a, struct probe_set b);
struct probe_set probes_not(struct probe_set set);

/* Does the set hold the probe for a site that no ACL names? */
bool probes_hold_unlisted(struct probe_set set, enum probe_kind kind);

/* Returns the URL of the first probe, or NULL if the set is empty. */
const char *probes_first(struct probe_set set);
