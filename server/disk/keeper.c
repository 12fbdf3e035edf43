/* The keeper's loop. It may block on the disk as long as it likes, but never under a semaphore. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "server/disk/keeping.h"
#include "server/io/report.h"
#include "shm/clock.h"
#include "shm/index.h"
#include "shm/text/units.h"

#define NEW_LOG_NAME LOG_NAME ".new"

enum {
    TURN_MS = 100,
    GATHER_MS = 5,
    NOTICES_PER_TURN = 4096,
    BUCKETS_PER_TURN = 2048,
    RETRY_MS = 30 * 1000,
    SYNC_MS = 5000,
    PROBE_SIZE = 1024 * 1024,
    FLUSH_AT = 1024 * 1024,
    HITS_RESTORED_MAX = 3,
};

struct keeper keeper;

static bool log_is_behind; /* a write to it has been lost, so it must be written anew */

bool keeper_check(int error)
{
    if (error)
        disk_note_failure(keeper.disk, error);
    return error == 0;
}

static void flush_log(bool durably)
{
    log_is_behind |= !keeper_check((durably ? ledger_sync : ledger_flush)(&keeper.ledger));
}

static void visit_all(void (*visit)(void *context, struct entry *entry), void *context)
{
    for (uint32_t bucket = 0; bucket < keeper.disk->index.index_buckets; bucket++)
        store_visit_bucket(&keeper.index, bucket, visit, context);
}

static void note(void *context, struct entry *entry)
{
    space_note(entry);
}

void keeper_note_all(void)
{
    visit_all(note, NULL);
}

static void copy_to_log(void *context, struct entry *entry)
{
    struct ledger *ledger = context;
    if (entry->state == ENTRY_RANKED && ledger->fd >= 0)
        ledger_add(ledger, entry);
    if (ledger->pending.length > FLUSH_AT && ledger_flush(ledger) != 0) {
        close(ledger->fd);
        ledger->fd = -1;
    }
}

static bool rewrite_log(void)
{
    int folder = keeper.disk->folder;
    struct ledger new;
    if (ledger_open(&new, keeper.disk, NEW_LOG_NAME, O_TRUNC) == 0)
        visit_all(copy_to_log, &new);
    bool done =
        keeper_check(new.fd < 0 ? ENOSPC : ledger_sync(&new)) &&
        keeper_check(renameat(folder, NEW_LOG_NAME, folder, LOG_NAME) == 0 && fsync(folder) == 0
                         ? 0
                         : errno);
    ledger_close(done ? &keeper.ledger : &new);
    if (done)
        keeper.ledger = new;
    else
        unlinkat(folder, NEW_LOG_NAME, 0);
    log_is_behind &= !done;
    return done;
}

/* Did an earlier keeper of this run load it? */
static bool is_loaded(const struct logged *object)
{
    struct found found;
    bool loaded = false;
    store_lookup(&keeper.index, object->draft.key,
                 segment_hash(keeper.index.segment, object->draft.key), &found);
    for (size_t i = 0; i < found.count; i++) {
        struct place place = chart_open(keeper.index.segment, found.entries[i]).place;
        loaded |= place.file == object->place.file && place.block == object->place.block;
    }
    store_release_found(&keeper.index, &found);
    return loaded;
}

static void load(const struct logged *object)
{
    if (is_loaded(object))
        return;
    struct entry *entry =
        chart_enter(&keeper.index, object->draft, object->place, object->slices, CHART_COUNTED);
    if (!entry) {
        ledger_remove(&keeper.ledger, object->place);
        return;
    }
    /* An extra count, so that its file outlives evictions until all of the log has been read. */
    *tally_at(&keeper.files, object->place.file) |= HELD_WHILE_LOADING;
    space_count(entry, object->place);
    for (uint32_t hit = 0; hit < object->hits && hit < HITS_RESTORED_MAX; hit++)
        store_note_hit(&keeper.index, entry);
    store_release(&keeper.index, entry);
    space_make_room(0);
}

static void recover(void)
{
    struct disk_state *state = disk_state(keeper.disk);
    uint64_t damaged = state->loading ? ledger_replay(&keeper.ledger, load) : 0;
    for (size_t i = 0; i < keeper.files.size; i++)
        keeper.files.rows[i].value &= ~HELD_WHILE_LOADING;
    space_release_retired();
    if (state->loading)
        report("the disk holds %s objects, in %s%s",
               format_count(stack_count(&keeper.disk->index.ranking.stack)).text,
               format_size(state->used).text, damaged ? "; damaged records were dropped" : "");
    slot_count(keeper.memory.slot, COUNT_disk_dropped, damaged);
    log_is_behind = damaged > 0 || !state->loading;
    state->loading = false;
    space_delete_strays();
}

static void take_notices(void)
{
    const struct segment *index = &keeper.disk->index;
    struct disk_notice notice;
    for (int i = 0; i < NOTICES_PER_TURN && read(keeper.disk->inbox[1], &notice, sizeof notice) > 0;
         i++) {
        if (notice.news == NEWS_STORED_IN_MEMORY)
            demote_offer(notice.hash);
        else
            store_visit_bucket(&keeper.index,
                               (uint32_t)(index_bucket(index, notice.hash) - index->index), note,
                               NULL);
    }
    demote_flush();
}

/* Finds changes whose notices were lost. */
static void patrol(void)
{
    static uint32_t bucket;
    for (int i = 0; i < BUCKETS_PER_TURN;
         i++, bucket = (bucket + 1) % keeper.disk->index.index_buckets)
        store_visit_bucket(&keeper.index, bucket, note, NULL);
}

static void try_the_disk_again(void)
{
    static int64_t next_ms;
    if (!disk_state(keeper.disk)->failure)
        next_ms = clock_ms() + RETRY_MS;
    if (clock_ms() < next_ms)
        return;
    next_ms = clock_ms() + RETRY_MS;
    int probe = openat(keeper.disk->folder, NEW_LOG_NAME,
                       O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    bool roomy =
        probe >= 0 && posix_fallocate(probe, 0, (off_t)(keeper.ledger_bytes + 8 * PROBE_SIZE)) == 0;
    if (probe >= 0)
        close(probe);
    unlinkat(keeper.disk->folder, NEW_LOG_NAME, 0);
    if (roomy && rewrite_log()) {
        disk_state(keeper.disk)->failure = 0;
        report("the disk can be written again");
    }
}

static void turn(bool last)
{
    static int64_t next_sync_ms;
    struct disk_state *state = disk_state(keeper.disk);
    uint64_t asked = state->syncs_asked;
    uint64_t length = keeper.ledger.length;
    take_notices();
    patrol();
    space_release_retired();
    space_make_room(0);
    store_settle(&keeper.memory);
    bool durably = last || asked > state->syncs_done ||
                   (keeper.ledger.pending.length > 0 && clock_ms() > next_sync_ms);
    flush_log(durably);
    next_sync_ms = durably ? clock_ms() + SYNC_MS : next_sync_ms;
    if (!state->failure && (log_is_behind || length > 2 * keeper.ledger_bytes + LEDGER_SLACK))
        rewrite_log();
    state->syncs_done = asked;
    try_the_disk_again();
}

static void beat(void *unused)
{
    keeper.memory.slot->heartbeat_ms = clock_ms();
}

int keeper_run(const struct disk *disk, const struct segment *memory, uint32_t slot,
               bool (*pattern_matches)(const struct purge_pattern *pattern,
                                       const struct entry *entry))
{
    keeper.disk = disk;
    if (!store_open(&keeper.memory, memory, slot) || !store_open(&keeper.index, &disk->index, slot))
        return EXIT_FAILURE;
    keeper.index.pattern_matches = pattern_matches;
    keeper.index.while_waiting = keeper.memory.while_waiting = beat;
    keeper_check(ledger_open(&keeper.ledger, disk, LOG_NAME, 0));
    space_count_again();
    recover();
    sigset_t ending;
    sigemptyset(&ending);
    sigaddset(&ending, SIGTERM);
    struct pollfd polled[] = {{signalfd(-1, &ending, SFD_CLOEXEC), POLLIN, 0},
                              {disk->inbox[1], POLLIN, 0}};
    /* The pause lets notices gather, so that writes are few and large. */
    while (poll(polled, 2, TURN_MS) >= 0 && !polled[0].revents) {
        poll(polled, 1,
             disk_state(disk)->syncs_asked > disk_state(disk)->syncs_done ? 0 : GATHER_MS);
        beat(NULL);
        turn(false);
    }
    keeper_note_all();
    turn(true);
    return EXIT_SUCCESS;
}
