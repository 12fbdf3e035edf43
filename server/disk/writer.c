/* The disk writer's loop. It may block on the disk as long as it likes, but never under a
 * semaphore. */
#include "server/disk/writer.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "server/config/rules.h"
#include "server/disk/demote.h"
#include "server/disk/index.h"
#include "server/disk/space.h"
#include "server/io/report.h"
#include "server/request/context.h"
#include "shm/base/clock.h"
#include "shm/store/checkpoint.h"
#include "shm/store/index.h"
#include "shm/text/units.h"

#define NEW_LOG_NAME LOG_NAME ".new"

enum {
    TURN_MS = 100,
    GATHER_MS = 5,
    BUCKETS_PER_TURN = 2048,
    RETRY_MS = 30 * 1000,
    SYNC_MS = 5000,
    PROBE_SIZE = 1024 * 1024,
    FLUSH_AT = 1024 * 1024,
    HITS_RESTORED_MAX = 3,
};

static bool log_is_behind;           /* a write to it has been lost, so it must be written anew */
static bool is_marked_behind;        /* when this writer started */
static struct checkpoint checkpoint; /* that the log has, or is about to */

static void copy_to_log(void *context, struct entry *entry)
{
    struct disk_log *log = context;
    if (entry->state == ENTRY_RANKED && log->fd >= 0)
        disk_log_add(log, entry);
    if (log->pending.length > FLUSH_AT && disk_log_flush(log) != 0) {
        close(log->fd);
        log->fd = -1;
    }
}

static bool rewrite_log(void)
{
    int folder = disk_tier.disk->folder;
    struct disk_log new;
    if (disk_log_open(&new, disk_tier.disk, NEW_LOG_NAME, O_TRUNC) == 0)
        disk_index_visit_all(copy_to_log, &new);
    disk_log_add_checkpoint(&new, &checkpoint);
    bool done = space_check_write(new.fd < 0 ? ENOSPC : disk_log_sync(&new)) &&
                space_check_write(renameat(folder, NEW_LOG_NAME, folder, LOG_NAME) == 0 &&
                                          fsync(folder) == 0
                                      ? 0
                                      : errno);
    disk_log_close(done ? &disk_space.log : &new);
    if (done)
        disk_space.log = new;
    else
        unlinkat(folder, NEW_LOG_NAME, 0);
    log_is_behind &= !done;
    return done;
}

/* Did an earlier disk writer of this run load it? */
static bool is_loaded(const struct logged_object *object)
{
    struct found found;
    bool loaded = false;
    store_lookup(&disk_tier.index, object->object.key,
                 segment_hash(disk_tier.index.segment, object->object.key), &found);
    for (size_t i = 0; i < found.count; i++) {
        struct place place = slice_map_open(disk_tier.index.segment, found.entries[i]).place;
        loaded |= place.file == object->place.file && place.block == object->place.block;
    }
    store_release_found(&disk_tier.index, &found);
    return loaded;
}

/* An empty body has no checksum, so only its file shows that it has not been removed. */
static bool is_gone(const struct logged_object *object)
{
    char name[FILE_NAME_SIZE];
    file_name(name, object->place.file);
    return (object->place.length == 0 && faccessat(disk_tier.disk->folder, name, F_OK, 0) < 0) ||
           inbox_has_later_reply(disk_tier.disk->inbox,
                                 segment_hash(proxy.store.segment, object->object.key), 0);
}

/* Format 1 does not say what only a rule has shared, so all that such a rule covers counts as that.
 */
static bool infer_shared_by_rule(struct new_object *object)
{
    static struct buffer key;
    if (object->rule_mark || object->meta.shared_by_rule)
        return false;
    key.length = 0;
    buffer_add(&key, span_of(object->key));
    return object->meta.shared_by_rule = rules_apply(proxy.config, &key)->share_private;
}

static void load(struct logged_object *object)
{
    static bool is_reported;
    if (object->age_is_unknown && !is_reported)
        report("the clock is earlier than when the disk was written; its objects will be "
               "revalidated before they are used");
    is_reported |= object->age_is_unknown;
    log_is_behind |= object->age_is_unknown;
    if (object->age_is_unknown && object->object.meta.requested_ns > LONG_UNCONFIRMED_NS)
        object->object.meta.requested_ns = LONG_UNCONFIRMED_NS;
    if (is_marked_behind)
        object->object.meta.requested_ns = LONG_OUTDATED_NS;
    if (is_loaded(object))
        return;
    log_is_behind |= infer_shared_by_rule(&object->object);
    struct entry *entry = is_gone(object)
                              ? NULL
                              : slice_map_enter(&disk_tier.index, object->object, object->place,
                                                object->slices, SLICE_MAP_COUNTED);
    if (!entry) {
        space_log_removal(segment_hash(disk_tier.index.segment, object->object.key), object->place);
        return;
    }
    /* An extra count, so that its file outlives evictions until all of the log has been read. */
    *u64_map_at(&disk_space.files, object->place.file) |= HELD_WHILE_LOADING;
    space_count(entry, object->place);
    for (uint32_t hit = 0; hit < object->hits && hit < HITS_RESTORED_MAX; hit++)
        store_promote(&disk_tier.index, entry);
    store_release(&disk_tier.index, entry);
    space_make_room(0);
}

static void recover(void)
{
    struct disk_state *state = disk_state(disk_tier.disk);
    is_marked_behind = faccessat(disk_tier.disk->folder, LOG_BEHIND_NAME, F_OK, 0) == 0;
    if (is_marked_behind && state->loading)
        report("the disk's log may lack some purges; its objects will be revalidated before they "
               "are used");
    uint64_t damaged = state->loading ? disk_log_replay(&disk_space.log, load, &checkpoint) : 0;
    if (state->loading)
        checkpoint_save(&disk_tier.index, &checkpoint);
    for (size_t i = 0; i < disk_space.files.size; i++)
        disk_space.files.rows[i].value &= ~HELD_WHILE_LOADING;
    space_release_retired();
    if (state->loading)
        report("the disk holds %s, in %s%s",
               format_counted(stack_count(&disk_tier.disk->index.ranking.stack), "object").text,
               format_size(state->used).text, damaged ? "; damaged records were dropped" : "");
    slot_count(proxy.store.slot, COUNT_disk_dropped, damaged);
    log_is_behind |=
        damaged > 0 || disk_space.log.has_clear_secrets || is_marked_behind || !state->loading;
    state->loading = false;
    if (is_marked_behind)
        disk_request_sync(disk_tier.disk);
    space_delete_strays();
    space_measure_packs();
}

static void record_changed(uint64_t hash)
{
    const struct segment *index = &disk_tier.disk->index;
    store_visit_bucket(&disk_tier.index, (uint32_t)(index_bucket(index, hash) - index->index),
                       space_record, NULL);
}

static void take_notices(void)
{
    struct inbox *inbox = disk_tier.disk->inbox;
    if (!inbox_take(inbox, NOTICE_CHANGED_ON_DISK, record_changed))
        disk_index_visit_all(space_record, NULL);
    if (!inbox_take(inbox, NOTICE_STORED_IN_MEMORY, demote_offer))
        demote_all();
    demote_flush();
}

/* Finds changes whose makers died before they could post a notice. */
static void find_unannounced_changes(void)
{
    static uint32_t bucket;
    for (int i = 0; i < BUCKETS_PER_TURN;
         i++, bucket = (bucket + 1) % disk_tier.disk->index.index_buckets)
        store_visit_bucket(&disk_tier.index, bucket, space_record, NULL);
}

static void try_the_disk_again(void)
{
    static int64_t next_ms;
    if (!disk_state(disk_tier.disk)->failure)
        next_ms = clock_ms() + RETRY_MS;
    if (clock_ms() < next_ms)
        return;
    next_ms = clock_ms() + RETRY_MS;
    int probe = openat(disk_tier.disk->folder, NEW_LOG_NAME,
                       O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    bool has_room = probe >= 0 &&
                    posix_fallocate(probe, 0, (off_t)(disk_space.log_bytes + 8 * PROBE_SIZE)) == 0;
    if (probe >= 0)
        close(probe);
    unlinkat(disk_tier.disk->folder, NEW_LOG_NAME, 0);
    if (has_room && rewrite_log()) {
        disk_state(disk_tier.disk)->failure = 0;
        disk_request_sync(disk_tier.disk);
        report("the disk can be written again");
    }
}

/* The log has times since 1970, so all are wrong once that clock is set. If it has gone forward,
 * what was loaded is older than it seemed. */
static void follow_clock(void)
{
    static int64_t stepped_ms;
    const struct disk *disk = disk_tier.disk;
    struct live_settings *live = &proxy.segment->header->live;
    int64_t step_ms = epoch_shift_ms() - disk->epoch_shift_ms - stepped_ms;
    if (llabs(step_ms) <= CLOCK_SLACK_MS)
        return;
    stepped_ms += step_ms;
    log_is_behind = true;
    if (stepped_ms > CLOCK_SLACK_MS && live->unconfirmed_ns <= disk->opened_ns) {
        live->unconfirmed_ns = disk->opened_ns + 1;
        report("the clock has been set forward; what was stored before this start will be "
               "revalidated before it is used");
    }
}

/* Each record says whether its object is in doubt, so all must be written again when that changes.
 */
static void follow_forced_revalidation(void)
{
    struct live_settings *logged = &disk_tier.disk->index.header->live;
    int64_t outdated_ns = live_settings()->outdated_ns;
    int64_t unconfirmed_ns = live_settings()->unconfirmed_ns;
    log_is_behind |= logged->outdated_ns && (logged->outdated_ns != outdated_ns ||
                                             logged->unconfirmed_ns != unconfirmed_ns);
    logged->outdated_ns = outdated_ns;
    logged->unconfirmed_ns = unconfirmed_ns;
}

static void write_log(bool durably, bool last)
{
    bool is_long = disk_space.log.length > 2 * disk_space.log_bytes + LOG_SLACK;
    log_is_behind |=
        !space_check_write((durably ? disk_log_sync : disk_log_flush)(&disk_space.log));
    bool is_rewritten = (log_is_behind || is_long) &&
                        (last || !disk_state(disk_tier.disk)->failure) && rewrite_log();
    if (is_rewritten || (durably && !log_is_behind))
        disk_tier.disk->inbox->syncs++;
}

static void answer_syncs(uint64_t asked)
{
    const struct disk *disk = disk_tier.disk;
    if (log_is_behind) {
        disk_mark_log_behind(disk);
        fsync(disk->folder);
        disk_state(disk)->last_failed_sync = asked;
    } else if (disk_state(disk)->syncs_asked == asked) {
        unlinkat(disk->folder, LOG_BEHIND_NAME, 0);
    }
    disk_state(disk)->syncs_done = asked;
}

static void turn(bool last)
{
    static int64_t next_sync_ms;
    struct disk_state *state = disk_state(disk_tier.disk);
    inbox_clear_wakeup(disk_tier.disk->inbox);
    uint64_t asked = state->syncs_asked;
    struct checkpoint latest = checkpoint_load(&disk_tier.index);
    /* Their sender cannot say so itself, since it may be blocked. */
    latest.has_unsent |= purge_ring_has_unsent(&proxy.segment->header->purge_ring);
    bool is_urgent = latest.has_unsent && !checkpoint.has_unsent;
    uint64_t uncounted = state->uncounted;
    follow_clock();
    follow_forced_revalidation();
    take_notices();
    find_unannounced_changes();
    space_release_retired();
    space_make_room(0);
    state->uncounted -= uncounted;
    store_settle(&proxy.store);
    if (!log_is_behind && memcmp(&latest, &checkpoint, sizeof latest) != 0)
        disk_log_add_checkpoint(&disk_space.log, &latest);
    checkpoint = latest;
    bool durably = last || is_urgent || asked > state->syncs_done ||
                   (disk_space.log.pending.length > 0 && clock_ms() > next_sync_ms);
    write_log(durably, last);
    next_sync_ms = durably ? clock_ms() + SYNC_MS : next_sync_ms;
    if (asked > state->syncs_done || (last && !log_is_behind))
        answer_syncs(asked);
    try_the_disk_again();
}

int disk_writer_run(void)
{
    const struct disk *disk = disk_tier.disk;
    follow_forced_revalidation();
    space_check_write(disk_log_open(&disk_space.log, disk, LOG_NAME, 0));
    disk_space.can_punch = space_can_punch();
    space_count_again();
    recover();
    sigset_t ending;
    sigemptyset(&ending);
    sigaddset(&ending, SIGTERM);
    struct pollfd polled[] = {{signalfd(-1, &ending, SFD_CLOEXEC), POLLIN, 0},
                              {disk->inbox->wakeup, POLLIN, 0}};
    /* The pause lets notices gather, so that writes are few and large. */
    while (poll(polled, 2, TURN_MS) >= 0 && !polled[0].revents) {
        poll(polled, 1,
             disk_state(disk)->syncs_asked > disk_state(disk)->syncs_done ? 0 : GATHER_MS);
        proxy.store.slot->heartbeat_ms = clock_ms();
        turn(false);
    }
    disk_index_visit_all(space_record, NULL);
    turn(true);
    return EXIT_SUCCESS;
}
