/* How long a reply stays fresh, once the settings and the request's rule have had their say. */
#pragma once

#include "server/http/freshness.h"
#include "server/request/request.h"

/* A time by both clocks: the one that never steps, and the one that HTTP dates use. */
struct moment {
    int64_t boot_ns;
    int64_t wall_seconds;
};

struct moment moment_now(void);

/* The freshness that the origin gives a reply that has just come, or else the heuristic freshness
 * under `rule`. */
struct freshness lifetime_by_origin(const struct rule_config *rule, const struct head *reply,
                                    const struct directives *directives, struct moment requested);

/* Applies the rule's ttl, min_ttl and max_ttl, which count from the reply's present age. The
 * lifetime of an error or of a temporary redirect is never lengthened. A rule that asks for a
 * revalidation at each use sets the lifetime to 0, and forbids stale use. */
void lifetime_apply_rule(const struct rule_config *rule, int status, struct freshness *freshness);

/* A hash of all the settings that decide a lifetime under `rule`. It is stored with each entry,
 * which shows later whether those settings have changed. */
uint32_t lifetime_settings_hash(const struct rule_config *rule);

/* The freshness of a reply that was stored under another rule. When the reply came is no longer
 * known, so the request's rule counts from when the reply's age was zero. */
struct freshness lifetime_from_birth(const struct request *request, const struct head *reply);
