/* Which [rule] a URL falls under, and the key that it is stored by. */
#pragma once

#include "server/config/config.h"

/* Is a pattern found in `text`? One that gives up, as on endless backtracking, counts as `unsure`.
 */
bool pattern_finds(const struct pcre2_real_code_8 *pattern, struct span text, bool unsure);

/* `key` holds a URL as url_write() gives it, and is rewritten if the rule says so. Returns the
 * rule, or one with the defaults if none matches. */
const struct rule_config *rules_apply(const struct config *config, struct buffer *key);

/* Returns false with `config->error` set. */
bool rule_check(struct config *config, const struct rule_config *rule);
