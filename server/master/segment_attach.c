/* Decides at start whether the existing segment is kept, reset in part, or replaced. */
#include "server/master/segment_attach.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/http/vary.h"
#include "server/io/report.h"
#include "server/request/context.h"
#include "server/stats/savings.h"
#include "shm/store/repair.h"
#include "shm/text/units.h"

enum {
    SLOTS_LEAST = 64,
    /* The workers of a killed master take a moment to exit, and hold the lock until then. */
    OWN_TRIES = 200,
    OWN_PAUSE_US = 10 * 1000,
};

/* Returns the pid of the master that the segment names, or 0 if it names none or cannot be read. */
static pid_t master_of(int fd)
{
    struct segment segment;
    if (segment_map(&segment, fd, SEGMENT_WATCH))
        return 0;
    pid_t pid = segment.header->daemon.pid;
    segment_unmap(&segment);
    return pid;
}

/* `master` is 0 if it is not known, as when the running server is of another version. */
static bool fail_as_running(const char *name, pid_t master, struct error *failure)
{
    char pid[32] = "";
    if (master > 0)
        snprintf(pid, sizeof pid, " (pid %d)", master);
    return fail_because(
        failure,
        "an instance named \"%s\" is already running%s; stop it, or give this one another "
        "[server] name",
        name, pid);
}

static bool take_ownership(int fd, const char *name, struct error *failure)
{
    for (int tries = 0; !segment_own(fd); tries++) {
        pid_t master = master_of(fd);
        bool alive = master > 0 && (kill(master, 0) == 0 || errno == EPERM);
        if (tries >= (alive ? OWN_TRIES / 10 : OWN_TRIES))
            return fail_as_running(name, alive ? master : 0, failure);
        usleep(OWN_PAUSE_US);
    }
    return true;
}

bool segment_check_owner(const char *name, struct error *failure)
{
    char path[INSTANCE_PATH_SIZE];
    struct stat status;
    instance_path(path, name, "");
    return lstat(path, &status) < 0 || status.st_uid == geteuid() ||
           fail_because(failure,
                        "%s belongs to another user (uid %u); remove it, or choose another "
                        "[server] name",
                        path, status.st_uid);
}

int segment_acquire(const char *name, struct error *failure)
{
    char path[INSTANCE_PATH_SIZE];
    instance_path(path, name, "");
    int fd = segment_open(name, O_RDWR | O_CREAT);
    int error = errno;
    if (segment_check_owner(name, failure) &&
        (fd >= 0 || fail_because(failure, "cannot open %s: %s", path, strerror(error))) &&
        take_ownership(fd, name, failure))
        return fd;
    if (fd >= 0)
        close(fd);
    return -1;
}

/* An entry's text cannot be changed in place, and a removed entry's bytes stay in the pool. So only
 * a new segment gets rid of the secrets that version 0.1.0 recorded in clear. */
static bool has_clear_secrets(const struct segment *segment)
{
    for (uint32_t bucket = 0; bucket < segment->index_buckets; bucket++)
        for (entry_id id = segment->index[bucket].first; id;
             id = entry_at(&segment->pool, id)->chain)
            if (vary_has_clear_secret(span_of(entry_variant(entry_at(&segment->pool, id)))))
                return true;
    return false;
}

/* Returns NULL with the segment mapped, or why it cannot be kept. */
static const char *adopt(struct segment *segment, int fd, const struct config *config)
{
    const char *fault = segment_map(segment, fd, SEGMENT_SERVE);
    if (fault)
        return fault;
    segment->header->daemon.pid = 0;
    /* The reset comes first, since the savings are recovered from the slots. */
    part_set foreign = segment_foreign_parts(segment);
    segment_reset_parts(segment, foreign);
    savings_recover(segment);
    if (segment->header->identity.cache_size != config->cache.size)
        fault = "it is of another size";
    else if (!slots_suffice(segment->slot_count, config_workers(config)))
        fault = "it was made for fewer workers";
    else
        fault = repair_segment(segment);
    if (!fault && has_clear_secrets(segment))
        fault = "an earlier version stored request headers in it that may be credentials";
    if (fault) {
        segment_unmap(segment);
        return fault;
    }
    for (enum segment_part part = 0; part < PART_COUNT; part++)
        if (foreign & 1U << part)
            report("resetting %s in the segment: it has another layout version",
                   segment_part_name(part));
    return NULL;
}

uint32_t segment_slots_for(const struct config *config)
{
    uint32_t slots = 4 * config_workers(config);
    return slots < SLOTS_LEAST ? SLOTS_LEAST : slots > SLOTS_MAX ? SLOTS_MAX : slots;
}

static bool create(struct segment *segment, int fd, const struct config *config,
                   struct error *failure)
{
    /* The index that a killed server has left was counted as free room. */
    char index_name[INSTANCE_PATH_SIZE];
    disk_index_name(index_name, config->server.name);
    segment_unlink(index_name);
    uint32_t slots = segment_slots_for(config);
    int error = segment_create(segment, fd, config->cache.size, slots);
    if (!error)
        return true;
    segment_unlink(config->server.name);
    return fail_because(failure, "cannot make a segment of %s: %s; lower [cache] size",
                        format_size(segment_size(config->cache.size, slots)).text, strerror(error));
}

static bool is_empty(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && status.st_size == 0;
}

bool segment_attach(struct segment *segment, int *fd, const struct config *config,
                    struct error *failure)
{
    const char *name = config->server.name;
    if (is_empty(*fd))
        return create(segment, *fd, config, failure);
    const char *fault = adopt(segment, *fd, config);
    if (!fault) {
        report("keeping %s of the last run",
               format_counted(stack_count(&segment->ranking.stack), "object").text);
        return true;
    }
    /* The replacement is a new file, since truncating the old one would crash any console that has
     * it mapped. */
    report("replacing the segment of \"%s\" with an empty one: %s", name, fault);
    segment_unlink(name);
    close(*fd);
    *fd = segment_acquire(name, failure);
    return *fd >= 0 && create(segment, *fd, config, failure);
}

bool segment_share(int fd, gid_t group, struct error *failure)
{
    mode_t mode = S_IRUSR | S_IWUSR | (group == NO_GROUP ? 0 : S_IRGRP);
    return (fchown(fd, (uid_t)-1, group) == 0 && fchmod(fd, mode) == 0) ||
           fail_because(failure,
                        "cannot give the segment to [server] group: %s; the user who starts "
                        "the server must be in it",
                        strerror(errno));
}

void segment_detach(int fd, const char *name)
{
    struct stat status;
    if (is_empty(fd) ||
        (fstat(fd, &status) == 0 && status.st_nlink == 0 && segment_has_name(fd, name)))
        segment_unlink(name);
    close(fd);
}
