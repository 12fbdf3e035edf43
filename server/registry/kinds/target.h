/* Between an upstream's URLs, their cache keys, and the URLs that they have on this gateway. */
#pragma once

#include "server/registry/kinds/kind.h"

/* What an upstream URL is. It points into that URL. */
struct target {
    const struct registry *registry; /* NULL if the URL is of none */
    size_t server;                   /* the index among the registry's servers */
    struct span rest;                /* of the path, after the server's own */
    struct path_info path;
};

/* These two leave the path as PATH_ORDINARY, until target_classify() is called. */

/* Finds the URL among the servers of one section. */
struct target target_within(const struct registry *registry, const struct url *url);
/* Finds it among those of all sections. The longest path wins, and then an upstream over `files`.
 */
struct target target_among_all(const struct config *config, const struct url *url);

struct target target_classify(struct target target);

static inline bool target_is_on_upstream(const struct target *target)
{
    return target->server < target->registry->mirror_count;
}

/* A file has one key for all mirrors. With a `shared_folder`, it has one for all packages too. */
void target_write_key(struct buffer *out, const struct target *target);
/* The URL without a routing parameter, and for a file, on the first upstream. */
void target_write_canonical_url(struct buffer *out, const struct target *target);

/* These two go between an upstream URL and what follows the section's address on this gateway.
 * Each returns false if there is no such URL. */
bool target_write_upstream(struct buffer *out, const struct registry *registry, struct span path);
bool target_write_mirrored(struct buffer *out, const struct registry *registry,
                           const struct url *url);

/* For messages: the path, without a query, which may hold a signature, and not too long. */
struct span target_shown_path(const struct target *target);
