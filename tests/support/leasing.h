/* An origin whose objects have versions, a grantor in front of it, and holders in front of that. */
#pragma once

#include <stdatomic.h>

#include "tests/support/daemon.h"
#include "tests/support/origin.h"

enum {
    VERSIONED_MAX = 100000,
    HOLDERS_MAX = 3,
};

/* /v/N has a body that begins with its version, an ETag and a Last-Modified, and states no
 * lifetime. A PUT makes a new version, and answers with that. */
struct versioned {
    _Atomic unsigned version;
    _Atomic int64_t modified_at;
};

extern struct versioned versioned[VERSIONED_MAX];

struct leasing {
    struct origin *origin;
    struct daemon grantor; /* holders come to its site port, and writers to its peer port */
    size_t count;
    struct daemon holders[HOLDERS_MAX];
};

/* `settings` are as for daemon_configure(). */
void leasing_open(struct leasing *leasing, const char *settings);
struct daemon *leasing_add_holder(struct leasing *leasing, const char *mode, const char *settings);
void leasing_close(struct leasing *leasing);

/* One exchange on `*wire`, which it opens if that is NULL and closes if it fails. */
struct message site_exchange(struct wire **wire, uint16_t port, const char *method,
                             const char *path);

/* The same on a connection of its own. */
struct message site_ask(uint16_t port, const char *method, const char *path);

/* A number under "consistency" in `stats`. */
long long consistency_stat(const struct daemon *daemon, const char *key);
