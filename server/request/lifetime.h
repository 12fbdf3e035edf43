/* How long a reply stays fresh, once the settings and the request's rule have had their say. */
#pragma once

#include "server/http/freshness.h"
#include "server/request/request.h"

/* When a fetch began, by both clocks. */
struct moment {
    int64_t boot_ns;
    int64_t wall_seconds;
};

struct moment moment_now(void);

/* What the origin says of a reply that has just come, or what is guessed under `rule`. */
struct freshness lifetime_by_origin(const struct rule_config *rule, const struct head *reply,
                                    const struct directives *directives, struct moment requested);

/* A rule's lifetime runs from the present age. It lengthens no error's, and no passing redirect's.
 */
void lifetime_apply_rule(const struct rule_config *rule, int status, struct freshness *freshness);

/* As rule_mark(), but it also differs between settings that guess different lifetimes. */
uint32_t lifetime_mark(const struct rule_config *rule);

/* For a reply that was stored under another rule. When it came is no longer known, so this rule's
 * lifetime runs from when its age was zero. */
struct freshness lifetime_from_birth(const struct request *request, const struct head *reply);
