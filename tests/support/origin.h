/*
 * A scripted origin on loopback, with a thread for each connection.
 *
 * Unless a script says otherwise, it serves /body/SEED/SIZE with that pattern, fresh for an hour,
 * with an ETag and single ranges; and it answers /echo with the request's body.
 */
#pragma once

#include "tests/support/wire.h"

/* Steps within a scripted reply. */
#define THEN_WAIT "\x01" /* for origin_release() */
#define THEN_CLOSE "\x02"
#define THEN_RESET "\x03"
#define THEN_ECHO "\x04" /* raw bytes, until the other side ends */

#define FRESH "Cache-Control: max-age=3600\r\n"
/* Stale on arrival, and storable. */
#define STALE "Cache-Control: max-age=60\r\nAge: 70\r\n"

struct origin;
struct ssl_ctx_st;

/* Returns false to end the connection. The request's body has not been read. */
typedef bool origin_handler(struct origin *origin, struct wire *wire, struct message *request);

/* NULL if that address cannot be had. With `port` 0 it takes any. */
struct origin *origin_start_at(const char *address, uint16_t port);
struct origin *origin_start(void);
void origin_stop(struct origin *origin);
uint16_t origin_port(const struct origin *origin);

/* Speaks TLS with this context, which it takes over, on later connections. */
void origin_use_tls(struct origin *origin, struct ssl_ctx_st *context);

/* Adds a reply for `path`. Each request takes the next one, and the last repeats. */
void origin_replies(struct origin *origin, const char *path, const char *script);

bool origin_has_script(struct origin *origin, const char *path);

/* Handles all paths that have no script. */
void origin_handles(struct origin *origin, origin_handler *handler);
origin_handler serve_pattern;

/* Lets one more THEN_WAIT pass, in every reply. */
void origin_release(struct origin *origin);

/* A NULL `path` counts all. */
size_t origin_requests(struct origin *origin, const char *path);
size_t origin_connections(struct origin *origin);
uint64_t origin_body_bytes(struct origin *origin);

/* The last request for a scripted path, or for any path if that is NULL. */
struct message origin_last(struct origin *origin, const char *path);

/* A reply with `fields`, which are whole lines, and a Content-Length. */
const char *reply_with(int status, const char *fields, const char *body);
