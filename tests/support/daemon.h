/* A private cachectld in a scratch folder, with a forward proxy and one site on loopback. */
#pragma once

#include <jansson.h>

#include "tests/support/process.h"
#include "tests/support/wire.h"

struct daemon {
    char name[40], folder[200];
    uint16_t forward_port, site_port, spare_port, peer_port, origin_port;
    int reservations[4];  /* keep those ports from being given to anyone else */
    const char *launcher; /* a command to run it under, or NULL */
    pid_t pid;
};

/* Prepares it. Set CACHECTL_IO to choose the back end. */
void daemon_open(struct daemon *daemon, uint16_t origin_port);

/* Stops it if need be, and removes its segment and folder. */
void daemon_close(struct daemon *daemon);

/* Writes its configuration. Each line of `lines` is "SECTION.KEY = VALUE", and may replace one of
 * the usual ones. */
void daemon_configure(struct daemon *daemon, const char *lines);

/* Returns false if it exits instead of becoming ready. */
bool daemon_start(struct daemon *daemon);

/* Returns its exit status. */
int daemon_stop(struct daemon *daemon, int signal);

const char *daemon_path(const struct daemon *daemon, const char *file);
const char *daemon_log(const struct daemon *daemon);

/* Does the log tell of a process that failed, other than by SIGKILL? */
bool daemon_has_crashed(const struct daemon *daemon);

/* Waits until the workers have finished what they were doing. A worker counts a request, and lets
 * go of its object, only after it has sent the last byte, so a client can be ahead of the figures.
 * All the functions below begin with this wait. */
void daemon_settle(const struct daemon *daemon);

struct outcome_of_run daemon_ctl(const struct daemon *daemon, const char *arguments);

/* What a command prints with --json, or NULL. It lasts until the next call. */
json_t *daemon_json(const struct daemon *daemon, const char *arguments);

/* A number in `stats`; -1 if there is none. */
long long daemon_stat(const struct daemon *daemon, const char *key);
long long daemon_connections(const struct daemon *daemon);
pid_t daemon_worker(const struct daemon *daemon, size_t index);

/* A line of "NAME REQUESTS HITS BYTES SAVED_BYTES" for each that `savings` lists. */
const char *daemon_savings(const struct daemon *daemon, const char *options);
#define await_savings(daemon, options, expected)                                                   \
    await_that(strcmp(daemon_savings(daemon, options), expected) == 0)
