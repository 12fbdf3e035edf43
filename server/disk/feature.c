/* The disk's hooks in the master. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "server/cache/tier.h"
#include "server/disk/plans.h"
#include "server/disk/tier.h"
#include "server/disk/writer.h"
#include "server/instance/paths.h"
#include "server/instance/state.h"
#include "server/io/report.h"
#include "server/master/preflight.h"
#include "server/master/segment_attach.h"
#include "server/master/shared_descriptors.h"

static struct disk disk;

/* Returns true if `message` is NULL. Otherwise copies the message to `failure` and frees it. */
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

static uint64_t shared_memory(void)
{
    return sizeof(struct inbox) + plans_size();
}

static bool open_disk(struct error *failure)
{
    const struct config *config = master.config;
    disk_close(&disk, config->server.name); /* a killed server may have left its index */
    if (!config->cache.disk)
        return true;
    if (!succeeds(
            disk_open(&disk, config, &master.segment, master.accounts.uid, master.accounts.gid),
            failure))
        return false;
    if (!plans_open())
        return fail_because(failure, "cannot make the table of downloads: %s", strerror(errno));
    /* Purges that came while the server ran without this disk are not in its log. */
    if (live_settings()->ran_without_disk && faccessat(disk.folder, LOG_NAME, F_OK, 0) == 0)
        disk_mark_log_behind(&disk);
    shared_descriptors_add((int[]){disk.marker, disk.folder, disk.inbox->wakeup}, 3);
    disk_tier_open(&disk);
    return segment_share(disk.index.fd, master.accounts.watchers, failure);
}

/* A reload may have changed which accounts may read the index. */
static void share_index(void)
{
    struct error failure;
    if (lower_store() && !segment_share(disk.index.fd, master.accounts.watchers, &failure))
        report("%s", failure.text);
}

/* The first workers wait a moment for the log to be loaded, which is enough for a small store. */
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
    .shared_memory = shared_memory,
    .open = open_disk,
    .apply = share_index,
    .is_ready = is_ready,
    .close = close_disk,
    /* The disk writer may block on a slow disk for any length of time. A reload need not replace
     * it, since the disk's settings change only at a restart. */
    .helper = {.role = DISK_WRITER_ROLE,
               .title = "disk writer",
               .run = disk_writer_run,
               .blocks_ms = INT64_MAX / 2,
               .outlasts_reload = true},
};
