#include "tests/model/audit.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "tests/model/sent_bytes.h"
#include "tests/support/text.h"

enum {
    PATIENCE_MS = 10 * 1000,
    PAUSE_US = 5000,
    BLOCK = 4096,
};

/* Sums since the start. */
struct totals {
    long long sent, read;                      /* as the origins and the clients have counted */
    long long fetched, delivered, undelivered; /* as all nodes report */
    long long fetched_by_first;                /* as node 0 reports */
    long long doubtful, unread_most; /* how much a cut may have left on its way, each way */
};

static _Atomic long long read_bytes, unread_most;
static struct totals audited;
static unsigned audit_count;

void audit_note_reply(const struct setup *setup, const struct step *step,
                      const struct result *result)
{
    const struct message *reply = &result->reply;
    if (!step_reads(step) && step->action != ACTION_WRITE)
        return;
    bool is_own_page = strstr(field(*reply, "Proxy-Status"), "error=");
    if (!is_own_page)
        read_bytes += (long long)reply->length;
    else if (setup_has_translator(setup))
        unread_most += (long long)reply->length; /* the translator's pages count as an origin's */
    /* A server cannot know how much of what it has sent was read, if the connection is then cut. */
    if (step->action == ACTION_LEAVE || !reply->complete)
        unread_most += OBJECT_SIZE_MAX;
}

static long long number_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static bool is_downloading(const struct daemon *node)
{
    const json_t *stats = daemon_json(node, "stats");
    return number_at(stats, "pinned") + number_at(stats, "filling") +
               number_at(json_object_get(stats, "disk"), "pinned") >
           0;
}

/* The views take turns, so a difference between two of them shows as a wrong count. Returns false
 * if the totals are still moving. */
static bool take_totals(const struct setup *setup, struct totals *totals)
{
    static const char *const views[] = {"host", "client", "registry"};
    *totals =
        (struct totals){.sent = sent_bytes.all, .read = read_bytes, .unread_most = unread_most};
    for (unsigned node = 0; node < setup->nodes; node++)
        if (origins.answering > 0 || (server_at(node)->pid && is_downloading(server_at(node))))
            return false;
    for (unsigned node = 0; node < setup->nodes; node++) {
        const json_t *rows =
            server_at(node)->pid
                ? daemon_json(server_at(node), text("savings --by %s", views[audit_count % 3]))
                : NULL;
        for (size_t i = 0; i < json_array_size(rows); i++) {
            const json_t *row = json_array_get(rows, i);
            totals->undelivered += number_at(row, "undelivered_bytes");
            totals->delivered += number_at(row, "bytes");
            totals->fetched += number_at(row, "bytes") - number_at(row, "saved_bytes");
        }
        if (node == 0)
            totals->fetched_by_first = totals->fetched;
    }
    totals->doubtful = sent_bytes.doubtful;
    return totals->sent == sent_bytes.all && origins.answering == 0;
}

/* Might a server have cut a reply from another server of ours? No origin or client sees that. */
static bool may_hide_a_cut(const struct round *round, const struct conditions *conditions)
{
    bool may_cut = round->event != EVENT_NONE || round->health > ORIGIN_SLOW;
    for (size_t i = 0; i < round->step_count; i++)
        may_cut |= step_reads(&round->steps[i]) && round->steps[i].action != ACTION_GET &&
                   round->steps[i].action != ACTION_NO_CACHE;
    for (unsigned node = 0; node < NODES; node++)
        may_cut |= conditions->nodes[node].offline;
    return may_cut;
}

static const char *compare(const char *what, long long reported, long long least, long long most)
{
    return reported >= least && reported <= most
               ? NULL
               : text("the savings are untrue: this round has %s %lld bytes by them, and %lld to "
                      "%lld in truth",
                      what, reported, least, most);
}

static const char *judge_bytes(const struct setup *setup, const struct round *round,
                               const struct conditions *conditions, const struct totals *now)
{
    long long sent = now->sent - audited.sent;
    long long doubtful = now->doubtful - audited.doubtful;
    long long fetched_least = sent - doubtful;
    long long fetched_most = sent + sent_bytes_framing(doubtful);
    long long read = now->read - audited.read;
    long long delivered_most = read + now->unread_most - audited.unread_most;
    /* A client's bytes are counted twice a second, so those of a killed worker may not be. */
    bool has_kill = round->event == EVENT_KILL || round->event == EVENT_KILL_CHILD;
    long long delivered_least = has_kill ? 0 : read;
    long long delivered = now->delivered - audited.delivered;
    /* A fetch that has no client may be cut in any round. */
    bool is_hidden = may_hide_a_cut(round, conditions) || now->undelivered > audited.undelivered;
    const char *fault = NULL;
    /* A power cut takes the latest counts along, and so for a while does a node that leaves. */
    if (round->event == EVENT_POWER_CUT || round->event == EVENT_ABSENCE)
        return NULL;
    if (setup->topology != TOPOLOGY_CLUSTER && !(is_hidden && setup_has_translator(setup)))
        fault = compare("fetched", now->fetched_by_first - audited.fetched_by_first, fetched_least,
                        fetched_most);
    if (!fault && setup->topology == TOPOLOGY_ALONE)
        fault = compare("delivered", delivered, delivered_least, delivered_most);
    if (!fault && setup->topology == TOPOLOGY_CLUSTER && !is_hidden)
        fault = compare("saved", delivered - (now->fetched - audited.fetched),
                        delivered_least - fetched_most, delivered_most - fetched_least);
    return fault;
}

/* Counts as du does, but only the files that the disk cache is charged for. */
static long long blocks_in_store(const struct daemon *node)
{
    glob_t found;
    long long bytes = 0;
    if (glob(daemon_path(node, "store/*.data/*"), 0, NULL, &found) != 0)
        return 0;
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct stat status;
        bytes += stat(found.gl_pathv[i], &status) == 0 ? status.st_blocks * S_BLKSIZE : 0;
    }
    globfree(&found);
    return bytes;
}

/* The log is charged by its length, and a file with many holes may need a block for its map. */
static const char *judge_disk(const struct daemon *node)
{
    long long used = number_at(json_object_get(daemon_json(node, "stats"), "disk"), "used_bytes");
    long long taken = blocks_in_store(node);
    return llabs(taken - used) <= 4 * BLOCK
               ? NULL
               : text("the disk's use is untrue: it is given as %lld bytes, and du finds %lld",
                      used, taken);
}

static const char *judge(const struct setup *setup, const struct round *round,
                         const struct conditions *conditions, struct totals *now)
{
    if (!take_totals(setup, now))
        return "a download does not end";
    const char *fault = judge_bytes(setup, round, conditions, now);
    /* A server does not know of damage until it reads the file. */
    bool audits_disk = setup->disk && !conditions->damaged;
    for (unsigned node = 0; node < setup->nodes && audits_disk && !fault; node++)
        fault = server_at(node)->pid ? judge_disk(server_at(node)) : NULL;
    return fault;
}

const char *audit_round(const struct setup *setup, const struct round *round,
                        const struct conditions *conditions)
{
    struct totals now;
    const char *fault;
    int64_t until_ms = clock_ms() + PATIENCE_MS;
    audit_count++;
    while ((fault = judge(setup, round, conditions, &now)) && clock_ms() < until_ms)
        usleep(PAUSE_US);
    audited = now;
    sent_bytes.audits++;
    return fault;
}
