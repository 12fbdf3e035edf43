/* Parses, normalises and resolves http and https URLs (RFC 9110 section 4.2). */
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

/* These return NULL on success, or else what is wrong. The result points into `text`, and must not
 * be used after a failure. */
const char *authority_parse(struct span text, struct authority *authority);
const char *url_parse(struct span text, struct url *url);

static inline uint16_t url_port(const struct url *url)
{
    return url->authority.port ? url->authority.port : url->secure ? 443 : 80;
}

bool url_same_origin(const struct url *a, const struct url *b);

/* Takes one character off `text`, which must not be empty, and decodes it if it is a %XX escape. */
char url_next_decoded(struct span *text);

/* Might an origin read a segment of this path as "..", even through escapes, '\' or ';'? */
bool path_has_dot_dot(struct span path);

/* Writes the host as a C string for lookups: in lower case, and without brackets. The host must
 * have at most HOST_LENGTH_MAX bytes, as it does after authority_parse() succeeds. */
void authority_host_text(const struct authority *authority, char text[static HOST_LENGTH_MAX + 1]);

/* Writes the host in lower case, and the port unless it is the scheme's default. */
void url_write_authority(struct buffer *out, const struct url *url);

/* Writes the scheme and the authority. */
void url_write_origin(struct buffer *out, const struct url *url);
/* Writes the path and the query, always beginning with '/'. */
void url_write_path(struct buffer *out, const struct url *url);

/* Writes the URL in the form that cache keys use. The path is not normalised: origins differ on
 * which spellings are equivalent, and merging two that are not would serve one for the other. */
void url_write(struct buffer *out, const struct url *url);

/* Resolves `reference` against `base` (RFC 3986 section 5.2), and writes the result as url_write()
 * would. Returns false if the result is not an http or https URL. */
bool url_resolve(struct buffer *out, const struct url *base, struct span reference);

/* Removes a host name's final dot. The dot changes how DNS resolves the name, but an operator means
 * the same host with or without it. */
static inline struct span host_without_dot(struct span host)
{
    return span_first(host, host.length - (host.length > 1 && host.data[host.length - 1] == '.'));
}

/* Returns the URL `text` without its host's final dot. If there is one, the result is written over
 * `scratch`. */
struct span url_without_dot(struct span text, struct buffer *scratch);
