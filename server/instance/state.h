/*
 * The state of the running instance, which the master owns.
 *
 * This folder holds what master/, control/, ca/ and stats/ share, so that none of them has to
 * include master/: the state below, the accounts that may run and control the server (accounts.h),
 * error messages for the operator (error.h), and a check of paths (paths.h). A child inherits a
 * copy of the state at its fork, and sees no later change except those inside the segment.
 */
#pragma once

#include "server/instance/accounts.h"
#include "server/io/loop.h"
#include "server/request/context.h"
#include "server/request/feature.h"

struct master {
    const struct config_source *source; /* where a reload reads the configuration from */
    struct config *config;              /* the configuration in force; a reload replaces it */
    struct accounts accounts;
    enum loop_kind loop; /* the kind of event loop that new workers open */
    struct segment segment;
    int wakeups[SLOTS_MAX]; /* an eventfd for each process slot */
    bool stopping;          /* no child is started once this is set */
};

extern struct master master;

/* Copies the settings that may change on a running server from the configuration into the segment,
 * where all processes read them. Takes the semaphore. */
void master_publish_settings(void);

/* Copies into the segment what the console needs to know of HTTPS inspection: when the authority
 * expires, and whether the queries of URLs are hidden. */
void master_publish_inspection(void);

/* Chooses the features that the configuration uses, and calls the `apply` hook of every feature in
 * the build. Call this before the features' helpers start. */
void master_apply_features(void);
