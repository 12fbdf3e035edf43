/* The mock servers, which put the upstreams' answers on the wire and log what they were asked. */
#pragma once

#include "tests/model/registry/upstreams.h"
#include "tests/support/wire.h"

#define LOGIN_PAGE_FIELD "X-Login-Page"

enum {
    EXCHANGES_MAX = 256 /* in one round */
};

/* One request from the proxy. */
struct exchange {
    struct query query;
    int status;        /* of the reply, which may be a redirect */
    bool sent_body;    /* of more than a first byte */
    struct answer end; /* where the redirects lead; the status may be 206 or 304 here */
    struct answer get; /* the same for a plain GET with that login */
};

struct exchange_log {
    size_t count;
    struct exchange exchanges[EXCHANGES_MAX];
    char fault[512]; /* empty unless a mock was sent something that it should not have seen */
};

/* Also opens the catalog. With TLS, the mocks' certificate is written to `certificate`. */
void mocks_start(const struct setup *setup, const char *certificate);
void mocks_stop(void);

/* The mocks answer from a copy of `upstreams` from now on. */
void mocks_set(const struct upstreams *upstreams);
/* Moves out what has been logged since the last call. */
void mocks_take_log(struct exchange_log *log);

/* The reply to a request that does not pass through the proxy, and so is not logged. */
struct message mocks_ask_directly(enum server server, const char *head);
/* The Last-Modified that a name has now. */
const char *mocks_date(struct name name);
