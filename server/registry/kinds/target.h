/* Converts between an upstream's URLs, their cache keys, and their URLs on this gateway. */
#pragma once

#include "server/registry/kinds/kind.h"

/* An upstream URL, split into section, server and path. The spans point into that URL. */
struct target {
    const struct registry *registry; /* NULL if no section has the URL */
    size_t server;                   /* the index among the registry's servers */
    struct span rest;                /* the path and query that follow the server's own path */
    struct path_info path;
};

/* These two leave the path as PATH_ORDINARY, until target_classify() is called. */

/* Finds the URL among the servers of one section. */
struct target target_within(const struct registry *registry, const struct url *url);
/* Finds the URL among the servers of all sections. The longest path wins, and then an upstream wins
 * over a `files` server. */
struct target target_among_all(const struct config *config, const struct url *url);

struct target target_classify(struct target target);

static inline bool target_is_on_upstream(const struct target *target)
{
    return target->server < target->registry->mirror_count;
}

/* A file has one key for all mirrors. With a `shared_folder`, it has one for all packages too. */
void target_write_key(struct buffer *out, const struct target *target);
/* Writes the target's URL on its own server. */
void target_write_url(struct buffer *out, const struct target *target);
/* Writes the URL without its routing parameter. A file on a mirror gets the first
 * upstream's URL. */
void target_write_canonical_url(struct buffer *out, const struct target *target);

/* These two go between an upstream URL and what follows the section's address on this gateway.
 * Each returns false if there is no such URL. */
bool target_write_upstream(struct buffer *out, const struct registry *registry, struct span path);
bool target_write_mirrored(struct buffer *out, const struct registry *registry,
                           const struct url *url);

/* These two go between a URL outside the section's servers and the URL on its upstream that stands
 * for it; see LINKED_FILE_PREFIX. The second returns false if the target is no such alias. */
void target_write_alias(struct buffer *out, const struct registry *registry, const struct url *url);
bool target_write_linked_url(struct buffer *out, const struct target *target);

static inline bool target_is_alias(const struct target *target)
{
    return target->server == 0 && span_starts_with(target->rest, SPAN(LINKED_FILE_PREFIX));
}

/* Returns the path for use in a message: cut short, and without the query, which may hold a
 * signature. */
struct span target_shown_path(const struct target *target);
