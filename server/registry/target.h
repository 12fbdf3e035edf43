/* Between an upstream's URLs, their cache keys, and the URLs that they have on this gateway. */
#pragma once

#include "server/registry/kinds.h"

/* What an upstream URL is. It points into that URL. */
struct target {
    const struct registry *registry; /* NULL if it is of none */
    size_t server;                   /* among the registry's */
    struct span rest;                /* of the path, after the server's own */
    struct path_facts path;
};

/* Sets all but `path`. It looks among `count` registries. */
struct target target_place(const struct registry *registry, size_t count, const struct url *url);
struct target target_of(const struct config *config, const struct url *url);
/* The same for every mirror, and for an image's content, for every repository. */
void target_write_key(struct buffer *out, const struct target *target);
/* Writes `path` without containerd's "ns" parameter, and returns that parameter's value. */
struct span write_without_namespace(struct buffer *out, struct span path);

/* These two are between an upstream URL and what follows the registry's own URL on this gateway.
 * Each returns false if there is no such URL. */
bool target_write_upstream(struct buffer *out, const struct registry *registry, struct span path);
bool target_write_mirrored(struct buffer *out, const struct registry *registry,
                           const struct url *url);
