/* http and https URLs (RFC 9110 section 4.2). */
#pragma once

#include "server/http/buffer.h"

enum {
    HOST_LENGTH_MAX = 255
};

struct authority {
    struct span host; /* an IPv6 literal keeps its brackets */
    uint16_t port;    /* 0 if none was given */
};

struct url {
    bool secure;
    struct authority authority;
    struct span path; /* with the query, without the fragment; may be empty or begin with '?' */
};

/* These return NULL, or what is wrong. */
const char *authority_parse(struct span text, struct authority *authority);
const char *url_parse(struct span text, struct url *url);

static inline uint16_t url_port(const struct url *url)
{
    return url->authority.port ? url->authority.port : url->secure ? 443 : 80;
}

bool url_same_origin(const struct url *a, const struct url *b);

/* Takes one character off `text`, which is not empty, reading %XX as one. */
char url_next_decoded(struct span *text);

/* Might an origin read a segment of this path as "..", however it is spelled? */
bool path_climbs(struct span path);

/* The host as a C string to look up: in lower case, without brackets. */
void authority_host_text(const struct authority *authority, char text[static HOST_LENGTH_MAX + 1]);

/* In lower case, without a default port. */
void url_write_authority(struct buffer *out, const struct url *url);

/* The same, after the scheme. */
void url_write_origin(struct buffer *out, const struct url *url);
/* The path and query, beginning with '/'. */
void url_write_path(struct buffer *out, const struct url *url);

/* The form that keys the cache. The path stays as it came: origins differ on which spellings are
 * the same, and merging two that are not would serve one for the other. */
void url_write(struct buffer *out, const struct url *url);

/* Writes, as url_write() would, where `reference` leads from `base` (RFC 3986 section 5.2).
 * Returns false if that is no http or https URL. */
bool url_resolve(struct buffer *out, const struct url *base, struct span reference);

/* A name may end in a dot. It is then looked up in another way, but to an operator it is the same.
 */
static inline struct span host_without_dot(struct span host)
{
    return span_first(host, host.length - (host.length > 1 && host.data[host.length - 1] == '.'));
}

/* Returns `text`, or the same URL without that dot, which it has written over `scratch`. */
struct span url_without_dot(struct span text, struct buffer *scratch);
