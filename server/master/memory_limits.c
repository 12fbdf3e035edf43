/* Reads the sizes of the machine's memory, of the cgroup's limit, and of /dev/shm. */
#include "server/master/memory_limits.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysinfo.h>

#include "shm/segment/segment.h"
#include "shm/text/units.h"

/* Lowers `limit` to the number in the file, if there is such a file and it does not say "max". */
static void apply_limit_file(uint64_t *limit, const char *path)
{
    char text[32];
    uint64_t number;
    FILE *file = fopen(path, "re");
    if (!file)
        return;
    if (fscanf(file, "%31s", text) == 1 && parse_count(text, &number) && number < *limit)
        *limit = number;
    fclose(file);
}

/* A cgroup is bound by the limits of all above it. In a container, only the top of the path may
 * exist. */
static void apply_limits_above(uint64_t *limit, const char *mount, const char *group,
                               const char *file)
{
    for (const char *end = group + strlen(group); end;
         end = memrchr(group, '/', (size_t)(end - group))) {
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s%.*s/%s", mount, (int)(end - group), group, file);
        apply_limit_file(limit, path);
    }
}

/* Each line of /proc/self/cgroup is ID:CONTROLLERS:PATH. That of version 2 has no controllers. */
static uint64_t cgroup_limit(void)
{
    uint64_t limit = UINT64_MAX;
    FILE *file = fopen("/proc/self/cgroup", "re");
    if (!file)
        return limit;
    for (char line[1024]; fgets(line, sizeof line, file);) {
        char *rest = line;
        strsep(&rest, ":");
        const char *controllers = strsep(&rest, ":");
        const char *group = strsep(&rest, "\n");
        if (group && !*controllers) {
            apply_limits_above(&limit, "/sys/fs/cgroup", group, "memory.max");
        } else if (group && strstr(controllers, "memory")) {
            apply_limits_above(&limit, "/sys/fs/cgroup/memory", group, "memory.limit_in_bytes");
        }
    }
    fclose(file);
    return limit;
}

static uint64_t size_of_segment_named(const char *name)
{
    char path[INSTANCE_PATH_SIZE];
    struct stat status;
    instance_path(path, name, "");
    return stat(path, &status) == 0 ? (uint64_t)status.st_size : 0;
}

static uint64_t shm_room(const char *instance)
{
    char index_name[INSTANCE_PATH_SIZE];
    struct statvfs space;
    if (statvfs(SHM_FOLDER, &space) < 0 || space.f_blocks == 0)
        return UINT64_MAX;
    disk_index_name(index_name, instance);
    return (uint64_t)space.f_bavail * space.f_frsize + size_of_segment_named(instance) +
           size_of_segment_named(index_name);
}

struct memory_limits memory_limits_read(const char *instance)
{
    struct sysinfo machine = {0};
    uint64_t installed =
        sysinfo(&machine) == 0 ? (uint64_t)machine.totalram * machine.mem_unit : UINT64_MAX;
    uint64_t allowed = cgroup_limit();
    return (struct memory_limits){.memory = allowed < installed ? allowed : installed,
                                  .is_cgroup = allowed < installed,
                                  .swap = (uint64_t)machine.totalswap * machine.mem_unit,
                                  .shm = shm_room(instance)};
}
