/* What the parts of the master share. */
#pragma once

#include "server/disk/disk.h"
#include "server/io/loop.h"
#include "server/master/accounts.h"
#include "server/request/context.h"

struct master {
    const struct config_source *source;
    struct config *config;
    struct accounts accounts;
    enum loop_kind loop;
    struct segment segment;
    const struct disk *disk; /* or NULL */
    int bells[SLOTS_MAX];    /* an eventfd for each slot */
    bool stopping;
};

extern struct master master;

/* Puts the live settings of the configuration into the segment. */
void master_publish_settings(void);

/* And what it says of clusters and leases, before the helpers for those start. */
void master_publish_roles(void);
