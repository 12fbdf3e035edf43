#include "server/master/disk_duty.h"

#include <stdlib.h>

#include "server/master/crew.h"
#include "server/master/tenancy.h"
#include "server/proxy/cache/pattern.h"

static struct disk disk;

bool disk_duty_open(struct complaint *complaint)
{
    const struct config *config = master.config;
    disk_close(&disk, config->server.name); /* an index that a killed server left */
    if (!config->cache.disk)
        return true;
    char *fault = disk_open(&disk, config, master.segment.slot_count, master.accounts.uid,
                            master.accounts.gid);
    if (fault)
        complain(complaint, "%s", fault);
    free(fault);
    if (fault)
        return false;
    master.disk = &disk;
    if (!store_open(&master.disk_index, &disk.index, MASTER_SLOT))
        return complain(complaint, "out of memory");
    master.disk_index.while_waiting = crew_attend;
    master.disk_index.pattern_matches = pattern_matches_entry;
    return tenancy_share(disk.index.fd, master.accounts.watchers, complaint);
}

void disk_duty_close(void)
{
    if (master.disk)
        disk_close(&disk, master.config->server.name);
}

size_t disk_duty_descriptors(int *keep)
{
    if (!master.disk)
        return 0;
    memcpy(keep, (int[]){disk.marker, disk.folder, disk.inbox->bell},
           DISK_DESCRIPTORS * sizeof *keep);
    return DISK_DESCRIPTORS;
}
