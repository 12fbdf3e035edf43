/* The cache keys and the rules that registries' objects are stored by. */
#pragma once

#include "server/registry/registry_request.h"

/* Makes the feature's rules, and sets `config->built_in_rule`, by which a purge finds a key. */
void keys_load_rules(struct config *config);

/* Returns the rule for a request that the feature makes itself, for a token or with HEAD. */
const struct rule_config *keys_side_request_rule(void);

/* Gives a request for a stored path its key and rule. */
void keys_apply(struct request *request);
/* Writes the key of a file whose query only signs its URL; see enum query_role. */
void keys_write_signed(struct buffer *out, const struct target *target);

/* Calls `visit` on `key`, and on the keys of clients that escape the same path in another way. */
void keys_visit_spellings(struct span key, void (*visit)(void *context, struct span key),
                          void *context);

/* Does `url` spell a key that other URLs' objects are stored by? */
bool url_is_reserved(const struct url *url);

/* The `skips_invalidation` hook. Returns true if a POST, PUT or DELETE must leave the copies
 * of `url`. */
bool is_exempt_from_invalidation(const struct request *request, const struct head *reply,
                                 const struct url *url);
