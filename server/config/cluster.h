/* Checks the [cluster] and [topic] sections, and reads secrets and logins from files. */
#pragma once

#include "server/config/config.h"

#define GENERAL_TOPIC "general"

/* Returns false with `config->error` set. Also resolves a node name of "auto". */
bool cluster_check(struct config *config);

/* Returns the name of the first topic that matches a cache key, or GENERAL_TOPIC. */
const char *topic_of(const struct config *config, struct span key);

/* Reads the cluster's secret as bytes, without the white space around it or a UTF-8 byte order
 * mark. Nothing else is decoded, because nodes of all versions must derive the same key. The data
 * is NULL, with `config->error` set, on failure; otherwise a NUL follows it. */
struct span secret_read(struct config *config, const struct section *section,
                        const char *const *path);

/* Like secret_read(), for a login, token or password, which is text in any form that lines.h reads.
 * Returns it in UTF-8, with '\n' between its lines if it has several. */
struct span login_read(struct config *config, const struct section *section,
                       const char *const *path);
