/*
 * The disk writer loads the log into the index, and then runs in turns. Each turn takes the inbox's
 * notices, evicts, writes the log, and answers requests for a sync. The writer may block on the
 * disk for any length of time, but never while it holds a semaphore.
 */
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
#include "server/disk/policy.h"
#include "server/disk/ranks.h"
#include "server/disk/space.h"
#include "server/io/report.h"
#include "server/request/context.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"
#include "shm/store/checkpoint.h"
#include "shm/store/index.h"
#include "shm/text/units.h"

#define NEW_LOG_NAME LOG_NAME ".new"

enum {
    TURN_MS = 100,                 /* the longest wait between turns */
    GATHER_MS = 5,                 /* the pause before a turn, in which more notices can come */
    BUCKETS_PER_TURN = 2048,       /* of the index, searched for changes that had no notice */
    RETRY_MS = 30 * 1000,          /* between tries of a disk that has failed */
    SYNC_MS = 5000,                /* the least time between syncs that nobody has asked for */
    PROBE_SPARE = 8 * 1024 * 1024, /* a failed disk must have this much room beyond a new log */
    FLUSH_AT = 1024 * 1024,        /* pending bytes, while the log is being rewritten */
    SAVE_RANKS_MS = 5 * 60 * 1000,
};

/* The log does not match the index, as after a failed write, and so must be rewritten. */
static bool log_is_behind;
/* The file LOG_BEHIND_NAME existed when this process started. */
static bool is_marked_behind;
/* The last checkpoint that is in the log, or that will be once the log has been written. */
static struct checkpoint checkpoint;

/* Adds an entry to the new log `context`. A failed write closes that log, and sets its fd to -1. */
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

/* Writes a new log from the index, and puts it durably in place of the old one. Returns false, and
 * keeps the old log open, if that fails. */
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

/* Is the object in the index already? An earlier disk writer may have died while loading it. */
static bool is_loaded(const struct logged_object *object)
{
    struct found_entries found;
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

/* Must a logged object be left out? It must if the origin has answered for its key since the start,
 * or if its body is empty and its file is missing. An empty body has no checksum, so only the file
 * shows that the object has not been removed. */
static bool is_gone(const struct logged_object *object)
{
    char name[FILE_NAME_SIZE];
    file_name(name, object->place.file);
    return (object->place.length == 0 && faccessat(disk_tier.disk->folder, name, F_OK, 0) < 0) ||
           inbox_has_later_reply(disk_tier.disk->inbox,
                                 segment_hash(proxy.store.segment, object->object.key), 0);
}

/* Format 1 does not record which objects were stored only because of `share_private`, so every
 * object under such a rule is marked as one. Returns true if `object` has just been marked. */
static bool infer_shared_by_rule(struct new_object *object)
{
    if (object->rule_mark || object->meta.shared_by_rule)
        return false;
    SCRATCH_BUFFER(key);
    buffer_add(key, span_of(object->key));
    return object->meta.shared_by_rule = rules_apply(proxy.config, key)->share_private;
}

/* Enters one object of the log in the index, or logs its removal if it cannot be entered. */
static void load(struct logged_object *object)
{
    static bool is_reported;
    if (object->age_is_unknown) {
        if (!is_reported)
            report("the clock is earlier than when the disk was written; its objects will be "
                   "revalidated before they are used");
        is_reported = log_is_behind = true;
        if (object->object.meta.requested_ns > LONG_UNCONFIRMED_NS)
            object->object.meta.requested_ns = LONG_UNCONFIRMED_NS;
    }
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
    *u64_map_at(&disk_space.files, object->place.file) |= HELD_WHILE_LOADING;
    space_count(entry);
    ranks_restore(entry, object->hits);
    store_release(&disk_tier.index, entry);
    space_make_room(0);
}

/* Fills the index from the log, while the workers may already be serving. */
static void load_log(void)
{
    struct disk_state *state = disk_state(disk_tier.disk);
    if (is_marked_behind)
        report("the disk's log may lack some purges; its objects will be revalidated before they "
               "are used");
    ranks_begin_loading();
    uint64_t damaged = disk_log_replay(&disk_space.log, load, &checkpoint);
    ranks_end_loading();
    checkpoint_save(&disk_tier.index, &checkpoint);
    for (size_t i = 0; i < disk_space.files.size; i++)
        disk_space.files.rows[i].value &= ~HELD_WHILE_LOADING;
    space_release_retired();
    report("the disk holds %s, in %s%s",
           format_counted(stack_count(&disk_tier.disk->index.ranking.stack), "object").text,
           format_size(state->used).text, damaged ? "; damaged records were dropped" : "");
    slot_count(proxy.store.slot, COUNT_disk_dropped, damaged);
    log_is_behind |= damaged > 0 || disk_space.log.has_clear_secrets || is_marked_behind;
    state->loading = false;
}

/* Brings the index, the log and the folder into agreement, after a start of the server or the death
 * of an earlier disk writer. */
static void recover(void)
{
    is_marked_behind = faccessat(disk_tier.disk->folder, LOG_BEHIND_NAME, F_OK, 0) == 0;
    if (disk_state(disk_tier.disk)->loading) {
        load_log();
    } else {
        space_release_retired();
        log_is_behind = true; /* the earlier writer may have died with records pending */
    }
    /* The answer to a sync removes the file, once the log has been rewritten. */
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

/* Looks at the next part of the index, for changes whose workers died before posting a notice. */
static void find_unannounced_changes(void)
{
    static uint32_t bucket;
    for (int i = 0; i < BUCKETS_PER_TURN;
         i++, bucket = (bucket + 1) % disk_tier.disk->index.index_buckets)
        store_visit_bucket(&disk_tier.index, bucket, space_record, NULL);
}

/* While the disk has failed, tries now and then to rewrite the log. Success ends the failure. */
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
    bool has_room =
        probe >= 0 && posix_fallocate(probe, 0, (off_t)(disk_space.log_bytes + PROBE_SPARE)) == 0;
    if (probe >= 0)
        close(probe);
    unlinkat(disk_tier.disk->folder, NEW_LOG_NAME, 0);
    if (has_room && rewrite_log()) {
        disk_state(disk_tier.disk)->failure = 0;
        disk_request_sync(disk_tier.disk);
        report("the disk can be written again");
    }
}

/* Notices that the wall clock has been set. The log's times count from 1970, so it must then be
 * rewritten. If the clock has gone forward, the loaded objects are older than they seemed. */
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

/* Each record says whether its object must be revalidated, so the log is rewritten when the times
 * that decide that change. The index keeps a copy of the times, which disk_log_add() reads. */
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

/* Flushes the log, or syncs it if `durably`, and rewrites it if it is behind or too long. While the
 * disk has failed, only the `last` turn tries a rewrite here. */
static void write_log(bool durably, bool last)
{
    bool is_long = disk_space.log.length >
                   2 * disk_space.log_bytes + disk_log_slack(disk_state(disk_tier.disk)->capacity);
    int error = (durably ? disk_log_sync : disk_log_flush)(&disk_space.log);
    /* A log that has met the limit on a file's size may fit again once it is rewritten. */
    log_is_behind |= error == EFBIG || !space_check_write(error);
    bool is_rewritten = (log_is_behind || is_long) &&
                        (last || !disk_state(disk_tier.disk)->failure) && rewrite_log();
    if (is_rewritten || (durably && !log_is_behind))
        disk_tier.disk->inbox->syncs++;
}

/* Answers the requests for a sync up to number `asked`, after write_log(). If the log is behind,
 * they have failed. The file LOG_BEHIND_NAME is removed only if no later request is waiting, since
 * whoever gave up on that one may have created the file. */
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

static void save_ranks_now_and_then(bool last)
{
    static int64_t next_ms;
    if (next_ms && !last && clock_ms() < next_ms)
        return;
    if (next_ms || last)
        ranks_save();
    next_ms = clock_ms() + SAVE_RANKS_MS;
}

static void turn(bool last)
{
    static int64_t next_sync_ms;
    struct disk_state *state = disk_state(disk_tier.disk);
    inbox_clear_wakeup(disk_tier.disk->inbox);
    /* Read these two first. They cover only removals made before now, which this turn logs. */
    uint64_t asked = state->syncs_asked;
    struct checkpoint latest = checkpoint_load(&disk_tier.index);
    /* The process that sends purges to the cluster may be blocked, so it cannot be relied on to
     * record that some are unsent. */
    latest.has_unsent |= purge_ring_has_unsent(&proxy.segment->header->purge_ring);
    bool is_urgent = latest.has_unsent && !checkpoint.has_unsent;
    uint64_t uncounted = state->uncounted;
    follow_clock();
    follow_forced_revalidation();
    take_notices();
    find_unannounced_changes();
    policy_pass_on_memory_hits();
    space_release_retired();
    space_make_room(0);
    state->uncounted -= uncounted;
    /* Any room ends the wait, even if other downloads have already taken it. */
    if (state->used <= disk_hard_limit(state))
        state->full_since_ms = 0;
    store_apply_pending(&proxy.store);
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
    save_ranks_now_and_then(last);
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
    struct pollfd polled[] = {{.fd = signalfd(-1, &ending, SFD_CLOEXEC), .events = POLLIN},
                              {.fd = disk->inbox->wakeup, .events = POLLIN}};
    while (poll(polled, 2, TURN_MS) >= 0 && !polled[0].revents) {
        /* Unless a sync is awaited, let more notices gather, so that writes are few and large. */
        poll(polled, 1,
             disk_state(disk)->syncs_asked > disk_state(disk)->syncs_done ? 0 : GATHER_MS);
        proxy.store.slot->heartbeat_ms = clock_ms();
        turn(false);
    }
    disk_index_visit_all(space_record, NULL);
    turn(true);
    return EXIT_SUCCESS;
}
