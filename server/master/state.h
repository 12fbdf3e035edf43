/* What the parts of the master share. */
#pragma once

#include "server/disk/disk.h"
#include "server/io/loop.h"
#include "server/master/accounts.h"
#include "shm/store.h"

struct master {
    const struct config_source *source;
    struct config *config;
    struct accounts accounts;
    enum loop_kind loop;
    struct segment segment;
    struct store store;
    const struct disk *disk; /* or NULL */
    struct store disk_index;
    bool stopping;
};

extern struct master master;

/* Puts the live settings of the configuration into the segment. */
void master_publish_settings(void);
