/* Finding the server that a command is about, and reading its segment. */
#pragma once

#include "shm/segment/segment.h"

enum {
    EXIT_USAGE = 2
};

struct instance {
    char name[INSTANCE_NAME_MAX + 1];
    const char *path; /* of the configuration file that was given or found, or NULL */
    bool attached;
    bool forbidden;       /* the last attempt to attach lacked permission */
    bool runs_unreadable; /* a server is running, but its segment could not be read */
    struct segment segment;
    bool has_disk;
    struct segment disk; /* the disk's index */
    char problem[512];   /* why the last step failed, and what to do about it */
};

/* Prints "cachectl: ..." to standard error, with control characters made harmless. Returns the exit
 * status for a failure. */
__attribute__((format(printf, 1, 2))) int fail(const char *format, ...);

/* Sets `problem`, and returns false. */
__attribute__((format(printf, 2, 3))) bool instance_fail(struct instance *instance,
                                                         const char *format, ...);

/* Sets the name: from `name`, or else from the file at `path`, or else from the usual places. */
bool instance_identify(struct instance *instance, const char *path, const char *name);

/* Maps the segment, and the disk's index if there is one. A part of another layout version makes
 * SEGMENT_WATCH fail. SEGMENT_COPY resets such a part in the copy, as the next start would. */
bool instance_attach(struct instance *instance, enum segment_access access);
bool instance_attach_running(struct instance *instance); /* with SEGMENT_WATCH */
void instance_detach(struct instance *instance);

/* Detaches and fails if a part of the attached segment has another layout version. A server of
 * another version may take the segment over at any time, so a lasting reader asks repeatedly. */
bool instance_check_layout(struct instance *instance);

/* These two are about the attached segment. */
bool instance_is_running(const struct instance *instance);
bool instance_was_replaced(const struct instance *instance);

/* Sets `problem` to say that the server is not running, and returns false. */
bool instance_fail_stopped(struct instance *instance);

/* Returns the ranking of the last tier, whose what-if figures are those of the whole cache. */
static inline const struct ranking *instance_last_ranking(const struct instance *instance)
{
    return instance->has_disk ? &instance->disk.ranking : &instance->segment.ranking;
}
