/* Finds the [rule] that applies to a URL, and the cache key that the URL is stored under. */
#pragma once

#include "server/config/config.h"
#include "server/config/patterns.h"

/* Returns the first rule that matches, or `config->no_rule`. `key` holds a URL as url_write()
 * writes it, and is rewritten if the rule has a key. */
const struct rule_config *rules_apply_configured(const struct config *config, struct buffer *key);

/* Like rules_apply_configured(), but a feature's built-in rule wins unless the configured rule
 * blocks or bypasses. Purges and commands use this to find where a URL is stored. A request gets a
 * built-in rule only from the feature that handles the request. */
const struct rule_config *rules_apply(const struct config *config, struct buffer *key);

/* Returns false with `config->error` set. */
bool rule_check(struct config *config, const struct rule_config *rule);

static inline uint64_t rule_mark_add(uint64_t mark, int64_t value)
{
    return (mark ^ mark >> 29 ^ (uint64_t)value) * UINT64_C(0x9e3779b97f4a7c15);
}

/* Returns a hash of the settings that decide lifetimes, which tells whether an object was stored
 * under other ones. The hash is never 0. It is stored on the disk, so its formula must not
 * change. */
static inline uint32_t rule_mark(const struct rule_config *rule)
{
    uint64_t mark = 2U * rule->consistency + rule->revalidate;
    mark = rule_mark_add(mark, rule->ttl);
    mark = rule_mark_add(mark, rule->min_ttl);
    mark = rule_mark_add(mark, rule->max_ttl);
    /* The heuristic settings count only when set, since existing disks have marks without them. */
    if (rule->heuristic != SHARE_UNSET ||
        (rule->heuristic_min & rule->heuristic_max) != TIME_UNSET) {
        mark = rule_mark_add(mark, rule->heuristic);
        mark = rule_mark_add(mark, rule->heuristic_min);
        mark = rule_mark_add(mark, rule->heuristic_max);
    }
    return (uint32_t)(mark >> 32) | 1;
}

/* Computes `config->rules_digest` and `config->keys_digest` from the rules. */
void rules_digest(struct config *config);
