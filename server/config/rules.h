/* Which [rule] a URL falls under, and the key that it is stored by. */
#pragma once

#include "server/config/config.h"

/* Is a pattern found in `text`? One that gives up, as on endless backtracking, counts as
 * `on_error`.
 */
bool pattern_finds(const struct pcre2_real_code_8 *pattern, struct span text, bool on_error);

/* `key` holds a URL as url_write() gives it, and is rewritten if the rule says so. Returns the
 * rule, or one with the defaults if none matches. */
const struct rule_config *rules_apply_configured(const struct config *config, struct buffer *key);

/* The same, but a feature's built-in rule comes first. It tells where a URL is stored, for purges
 * and the like. A request gets a built-in rule only from the feature that takes charge of it. */
const struct rule_config *rules_apply(const struct config *config, struct buffer *key);

/* Returns false with `config->error` set. */
bool rule_check(struct config *config, const struct rule_config *rule);

static inline uint64_t rule_mark_add(uint64_t mark, int64_t value)
{
    return (mark ^ mark >> 29 ^ (uint64_t)value) * UINT64_C(0x9e3779b97f4a7c15);
}

/* Differs between rules that give different lifetimes. It is never 0, and is kept on the disk. */
static inline uint32_t rule_mark(const struct rule_config *rule)
{
    uint64_t mark = 2U * rule->consistency + rule->revalidate;
    mark = rule_mark_add(mark, rule->ttl);
    mark = rule_mark_add(mark, rule->min_ttl);
    mark = rule_mark_add(mark, rule->max_ttl);
    /* Marks on existing disks were made without these. */
    if (rule->heuristic != SHARE_UNSET ||
        (rule->heuristic_min & rule->heuristic_max) != TIME_UNSET) {
        mark = rule_mark_add(mark, rule->heuristic);
        mark = rule_mark_add(mark, rule->heuristic_min);
        mark = rule_mark_add(mark, rule->heuristic_max);
    }
    return (uint32_t)(mark >> 32) | 1;
}

/* Sets the configuration's two digests. */
void rules_digest(struct config *config);
