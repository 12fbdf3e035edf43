#include <stdlib.h>
#include <unistd.h>

#include "server/cache/tier.h"
#include "server/disk/tier.h"
#include "server/disk/writer.h"
#include "server/instance/paths.h"
#include "server/instance/state.h"
#include "server/io/report.h"
#include "server/master/preflight.h"
#include "server/master/segment_attach.h"
#include "server/master/supervisor.h"

static struct disk disk;

/* Frees `message`, which is NULL for none. */
static bool succeeds(char *message, struct error *failure)
{
    if (!message)
        return true;
    fail_because(failure, "%s", message);
    free(message);
    return false;
}

static bool check_folder(const struct config *config, struct error *failure)
{
    int error = path_check_writable(config->cache.disk, true);
    if (error)
        return fail_because(failure, "cannot use %s for [cache] disk: %s", config->cache.disk,
                            strerror(error));
    return succeeds(
        disk_check_store(config->cache.disk, instance_find_running(config->server.name)), failure);
}

static bool open_disk(struct error *failure)
{
    const struct config *config = master.config;
    disk_close(&disk, config->server.name); /* an index that a killed server left */
    if (!config->cache.disk)
        return true;
    if (!succeeds(
            disk_open(&disk, config, &master.segment, master.accounts.uid, master.accounts.gid),
            failure))
        return false;
    if (live_settings()->ran_without_disk && faccessat(disk.folder, LOG_NAME, F_OK, 0) == 0)
        disk_mark_log_behind(&disk);
    supervisor_share((int[]){disk.marker, disk.folder, disk.inbox->wakeup}, 3);
    disk_tier_open(&disk);
    return segment_share(disk.index.fd, master.accounts.watchers, failure);
}

/* A reload may have changed who may watch. */
static void share_index(void)
{
    struct error failure;
    if (lower_store() && !segment_share(disk.index.fd, master.accounts.watchers, &failure))
        report("%s", failure.text);
}

/* A small store is whole before the first request. */
static bool is_ready(void)
{
    return !disk_state(&disk)->loading;
}

static void close_disk(void)
{
    if (lower_store())
        disk_close(&disk, master.config->server.name);
}

/* The disk has no hooks for requests, which reach it as a tier. */
struct feature disk_feature = {
    .preflight = check_folder,
    .open = open_disk,
    .apply = share_index,
    .is_ready = is_ready,
    .close = close_disk,
    /* It may wait for a slow disk for any time, and its settings need a restart. */
    .helper = {DISK_WRITER_ROLE, "disk writer", disk_writer_run, .blocks_ms = INT64_MAX / 2,
               .outlasts_reload = true},
};
