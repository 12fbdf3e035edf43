/*
 * The model's origins: a host, its mirror, and the server that redirects lead to. Each reply names
 * the object that it is of in X-Object, and the body follows from that name.
 */
#pragma once

#include <stdatomic.h>

#include "tests/model/scenario.h"
#include "tests/support/wire.h"

#define TARGET_ADDRESS "127.0.0.2"
#define TARGET_COOKIE "target=1"

struct object {
    unsigned resource, version, variant;
    unsigned owner; /* one more than the user whom it is for, or 0 if it is for all */
};

struct origins {
    const struct resource *resources;
    uint16_t port;
    const char *scheme;
    _Atomic enum health health;
    _Atomic unsigned versions[RESOURCES];
    _Atomic int64_t changed_ms[RESOURCES];
    struct origin *servers[3];
    _Atomic unsigned answering; /* how many requests are being answered */
};
extern struct origins origins;

void origins_start(const struct resource *resources);
void origins_stop(void);
/* Has them speak TLS, with a certificate that is made at `path`. */
void origins_secure(const char *path);
/* Returns the new version. */
unsigned origins_change(unsigned resource);

/* False if the reply names none. */
bool object_of_reply(struct message reply, struct object *object);
size_t object_size(struct object object);
uint64_t object_seed(struct object object);
/* The field that asks whether that version is still the latest; "" if there is none. */
const char *object_condition(struct object object);
