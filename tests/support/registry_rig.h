/* An end-to-end test of [registry r], whose upstream is the rig's origin. */
#pragma once

#include "tests/support/rig.h"
#include "tests/support/upstream.h"

int registry_set_up(void **state);
/* `settings` begin with the kind. */
#define REGISTRY_TEST(test, settings)                                                              \
    cmocka_unit_test_prestate_setup_teardown(test, registry_set_up, rig_tear_down, settings)

/* What such settings stand for, as lines for daemon_configure(). */
const char *registry_settings(uint16_t upstream_port, const char *settings);
/* The registry's URL on that server. */
const char *registry_url(const struct daemon *daemon);

/* Each asks for a path under that URL. */
struct message mirror_ask(const struct daemon *daemon, const char *method, const char *path,
                          const char *fields);

static inline struct message mirror_get(struct rig *rig, const char *path, const char *fields)
{
    return mirror_ask(&rig->daemon, "GET", path, fields);
}

/* Puts a layer or a tagged manifest in a repository, and returns its path by digest. */
const char *put_layer(const char *repository, const char *body);
const char *put_manifest(const char *repository, const char *tag, const char *body);

/* Returns a link of a PyPI project page to `url`, with the digest of `body`. */
const char *link_to(const char *url, const char *body);
