/* The [cluster] and [topic] sections, taken together. */
#pragma once

#include "server/config/config.h"

#define GENERAL_TOPIC "general"

/* Also works out a node name that was left at "auto". */
bool cluster_check(struct config *config);

/* The name of the topic that a key falls under. */
const char *topic_of(const struct config *config, struct span key);

/* Reads a file that holds one secret. White space around it and a byte order mark do not count, so
 * copies that were saved in different ways agree. Its data is NULL, with `config->error` set, on
 * failure; otherwise a NUL follows it. */
struct span secret_read(struct config *config, const struct section *section,
                        const char *const *path);
