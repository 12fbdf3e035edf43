#include "server/disk/feature.h"

#include <stdlib.h>
#include <unistd.h>

#include "server/disk/tier.h"
#include "server/master/segment_attach.h"

static struct disk disk;

bool disk_feature_open(struct error *failure)
{
    const struct config *config = master.config;
    disk_close(&disk, config->server.name); /* an index that a killed server left */
    bool has_missed_purges =
        atomic_exchange(&master.segment.header->live.ran_without_disk, !config->cache.disk);
    if (!config->cache.disk)
        return true;
    char *fault = disk_open(&disk, config, master.segment.slot_count, master.accounts.uid,
                            master.accounts.gid);
    if (fault)
        fail_because(failure, "%s", fault);
    free(fault);
    if (fault)
        return false;
    if (has_missed_purges && faccessat(disk.folder, LOG_NAME, F_OK, 0) == 0)
        disk_mark_log_behind(&disk);
    master.disk = &disk;
    disk_tier_open(&disk);
    return segment_share(disk.index.fd, master.accounts.watchers, failure);
}

void disk_feature_close(void)
{
    if (master.disk)
        disk_close(&disk, master.config->server.name);
}

size_t disk_feature_descriptors(int *keep)
{
    if (!master.disk)
        return 0;
    memcpy(keep, (int[]){disk.marker, disk.folder, disk.inbox->bell},
           DISK_DESCRIPTORS * sizeof *keep);
    return DISK_DESCRIPTORS;
}
