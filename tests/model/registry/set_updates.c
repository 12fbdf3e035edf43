/* Reads the signed set as apt and dnf do, and judges the outcome. */
#include "tests/model/registry/set_updates.h"

#include <string.h>
#include <unistd.h>

#include "tests/model/registry/servers.h"
#include "tests/model/registry/set_repository.h"
#include "tests/support/text.h"

enum {
    NO_VERSION = -1,
    RETRY_US = 300 * 1000,
};

/*
 * An outage is served from the last set that was whole, which lacks a list that was first asked for
 * later. When a newer set counts as whole depends on timers. So the architectures that are owed are
 * those that were updated before the proxy had seen a second version.
 */
static bool is_owed[ARCHITECTURES];
static int first_version = NO_VERSION;
static bool may_have_old_set;

static bool is_up(const struct round *round)
{
    return round->health == HEALTH_UP && !round->offline;
}

/* Asks for the path that a member has in the version `named`. Returns the version that has come. */
static int get(const struct round *round, enum member member, unsigned named, FILE *transcript)
{
    uint16_t port = servers_node(round->node)->forward_port;
    const char *path = member_path(member, named);
    struct wire *wire = wire_connect(port);
    require(wire, "a connection to the proxy");
    wire_send(wire,
              text("GET /" SET_SECTION "%s HTTP/1.1\r\nHost: 127.0.0.1:%u\r\n\r\n", path, port));
    struct message reply = wire_read_reply(wire);
    wire_close(wire);
    int version =
        reply.status == 200 && reply.complete ? (int)set_repository_version() : NO_VERSION;
    while (version > NO_VERSION && strcmp(reply.body, member_body(member, (unsigned)version)) != 0)
        version--;
    fprintf(transcript, "    client of the set: GET %s: %d, version %d of %u\n", path, reply.status,
            version, set_repository_version());
    if (first_version == NO_VERSION)
        first_version = version;
    may_have_old_set |= version != NO_VERSION && version != first_version;
    return version;
}

/* Returns the version that all three members have, or NO_VERSION. */
static int update(const struct round *round, FILE *transcript)
{
    int version = get(round, MEMBER_INDEX, 0, transcript);
    bool is_in_step =
        version != NO_VERSION && get(round, MEMBER_SIGNATURE, 0, transcript) == version &&
        get(round, MEMBER_LIST + round->architecture, (unsigned)version, transcript) == version;
    return is_in_step ? version : NO_VERSION;
}

static const char *judge_update(const struct round *round, FILE *transcript)
{
    int version = update(round, transcript);
    if (is_up(round)) {
        is_owed[round->architecture] |= !may_have_old_set;
        return version == (int)set_repository_version()
                   ? NULL
                   : "not updated: the upstream has a whole set";
    }
    if (version != NO_VERSION || !is_owed[round->architecture] ||
        round->health == HEALTH_STORE_DOWN)
        return NULL;
    /* A fetch from before the outage may have made the new set whole between two requests. */
    usleep(RETRY_US);
    return update(round, transcript) != NO_VERSION
               ? NULL
               : "not updated in an outage: the set is incomplete or out of step";
}

const char *set_updates_play(const struct setup *setup, const struct round *round, FILE *transcript)
{
    if (round->event == EVENT_REBOOT || round->event == EVENT_KILL_WORKER)
        memset(is_owed, 0, sizeof is_owed);
    if (round->event == EVENT_REBOOT && !setup->disk) {
        first_version = NO_VERSION;
        may_have_old_set = false;
    }
    /* A worker that has been killed may not have been replaced yet. */
    if (round->set_action == SET_UNTOUCHED || round->event == EVENT_KILL_WORKER)
        return NULL;
    if (round->set_action == SET_UPDATE)
        return judge_update(round, transcript);
    if (round->set_action == SET_PUBLISH) {
        set_repository_publish();
        return NULL;
    }
    enum member member = round->set_action == SET_GET_INDEX ? MEMBER_INDEX
                         : round->set_action == SET_GET_SIGNATURE
                             ? MEMBER_SIGNATURE
                             : MEMBER_LIST + round->architecture;
    get(round, member, set_repository_version(), transcript);
    return NULL;
}
