/* What the parts of the master share. */
#pragma once

#include "server/instance/accounts.h"
#include "server/io/loop.h"
#include "server/request/context.h"
#include "server/request/feature.h"

struct master {
    const struct config_source *source;
    struct config *config;
    struct accounts accounts;
    enum loop_kind loop;
    struct segment segment;
    int wakeups[SLOTS_MAX]; /* an eventfd for each slot */
    bool stopping;
};

extern struct master master;

/* Puts the live settings of the configuration into the segment. */
void master_publish_settings(void);

/* What those who watch need to know of inspection. */
void master_publish_inspection(void);
/* Has the features follow it, before their helpers start. */
void master_apply_features(void);
