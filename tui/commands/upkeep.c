/* Checking a segment, and removing one. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "shm/store/repair.h"
#include "shm/text/units.h"
#include "tui/commands/commands.h"
#include "tui/remote.h"

static int give_verdict(const char *fault, uint64_t objects)
{
    if (fault && *fault)
        return fail("the segment is damaged: %s; a restart of the server replaces it", fault);
    printf("ok: %s, and all space is accounted for\n", format_counted(objects, "object").text);
    return EXIT_SUCCESS;
}

int run_check(struct instance *instance, const struct arguments *arguments)
{
    if (!instance_attach(instance, SEGMENT_COPY))
        return fail("%s", instance->problem);
    const struct segment *segment = &instance->segment;
    if (!segment_is_owned(segment->fd)) {
        /* Repair a private copy, as the next start would repair the segment. */
        const char *fault = repair_segment(segment);
        return give_verdict(fault, stack_count(&segment->ranking.stack));
    }
    json_t *answer = remote_ask(instance, (const char *[]){"check", NULL}, 0);
    if (!answer)
        return fail("%s", instance->problem);
    int status = give_verdict(json_text_at(answer, "fault"), json_count_at(answer, "objects"));
    json_decref(answer);
    return status;
}

/* The workers of a killed master take a moment to exit, and hold the lock until then. */
static bool own_soon(int fd)
{
    enum {
        TRIES = 50,
        PAUSE_US = 10 * 1000
    };
    for (int tries = 0; tries < TRIES; tries++, usleep(PAUSE_US))
        if (segment_own(fd))
            return true;
    return false;
}

int run_destroy(struct instance *instance, const struct arguments *arguments)
{
    const char *name = instance->name;
    int fd = segment_open(name, O_RDWR);
    if (fd < 0 && errno == ENOENT) {
        printf("\"%s\" has no segment\n", name);
        return EXIT_SUCCESS;
    }
    if (fd < 0)
        return fail("cannot remove the segment of \"%s\": %s", name, strerror(errno));
    char socket_path[INSTANCE_PATH_SIZE];
    instance_path(socket_path, name, CONTROL_SUFFIX);
    char index_name[INSTANCE_PATH_SIZE];
    disk_index_name(index_name, name);
    char digests[INSTANCE_PATH_SIZE];
    digests_name(digests, name);
    int status = EXIT_SUCCESS;
    if (!own_soon(fd))
        status = fail("the server \"%s\" is running; stop it first", name);
    else if ((unlink(socket_path) < 0 && errno != ENOENT) ||
             (segment_unlink(index_name) < 0 && errno != ENOENT) ||
             (segment_unlink(digests) < 0 && errno != ENOENT) || segment_unlink(name) < 0)
        status = fail("cannot remove the segment of \"%s\": %s", name, strerror(errno));
    else
        printf("removed the segment of \"%s\"\n", name);
    close(fd);
    return status;
}
