/* The format of the log: writing records, and reading them back from a file that may be damaged. */
#include "server/disk/log.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/disk/file_limit.h"
#include "server/disk/u64_map.h"
#include "server/http/vary.h"
#include "shm/base/clock.h"
#include "shm/base/sizes.h"

#define RECORD_MAGIC UINT32_C(0x6c746363)

enum {
    ALIGNMENT = 8,
    RECORD_MAX = 64 * 1024 * 1024,
    READ_SIZE = 1024 * 1024,
    SPARSE_SAVING_MIN = 256, /* a record is sparse if that makes it this many bytes shorter */
};

enum record_flag {
    RECORD_REMOVES = 1,
    RECORD_NEVER_STALE = 2,
    RECORD_FROM_LOOPBACK = 4,
    RECORD_FROM_LINK_LOCAL = 8,
    RECORD_SHARED_BY_RULE = 16,
    RECORD_HAS_VALIDATOR = 32,
    /* These two force a revalidation, because a purge was certainly or possibly missed. */
    RECORD_OUTDATED = 64,
    RECORD_UNCONFIRMED = 128,
    RECORD_CHECKPOINT = 256, /* the record is about no object; its extension is a checkpoint */
    RECORD_HAS_UNSENT = 512, /* the checkpoint's `has_unsent` */
    /* The record is of a small part of a long body. Its `length` is 0, and its extension begins
     * with a struct sparse. It has RECORD_REMOVES too, so that earlier releases drop the part. */
    RECORD_SPARSE = 1024,
};

/* The start of a record. It is followed by the slices' checksums, the key, the variant, the head,
 * the extension, and zeros up to ALIGNMENT. Format 1 had no extension. */
struct record {
    uint32_t magic, size;
    uint64_t checksum; /* covers the rest of the record, from `file` on */
    uint64_t file, length;
    int64_t born_ms; /* since 1970 */
    uint32_t block, flags, scope, hits;
    uint32_t lifetime, stale_while_revalidate, stale_if_error, status;
    uint32_t key_length, variant_length, head_length, extension_length;
};

/* The start of an object's extension. It is followed by the entry's URLs. */
struct extension {
    uint32_t rule_mark, purged_hosts;
};

/* In a sparse record, this is followed by `count` of struct present_slice. */
struct sparse {
    uint64_t length, count;
};

struct present_slice {
    uint32_t slice, checksum;
};

static_assert(sizeof(struct record) == 88, "the format changed");
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the format is little-endian");

static uint64_t checksum_of(const struct disk_log *log, const char *record, size_t size)
{
    return XXH3_64bits_withSeed(record + offsetof(struct record, file),
                                size - offsetof(struct record, file), log->disk->salt);
}

static uint64_t aligned(uint64_t size)
{
    return (size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
}

int disk_log_open(struct disk_log *log, const struct disk *disk, const char *name, int flags)
{
    *log = (struct disk_log){
        .disk = disk,
        .fd = openat(disk->folder, name, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC | flags, 0600)};
    struct stat status;
    log->written_ms =
        log->fd >= 0 && fstat(log->fd, &status) == 0 ? (int64_t)status.st_mtime * 1000 : 0;
    off_t length = log->fd < 0 ? -1 : lseek(log->fd, 0, SEEK_END);
    /* A crash may have torn the last record. New ones must still begin on a boundary. */
    log->length = length > 0 ? aligned((uint64_t)length) : 0;
    return length < 0 ? errno : 0;
}

void disk_log_close(struct disk_log *log)
{
    close(log->fd);
    buffer_free(&log->pending);
}

int disk_log_flush(struct disk_log *log)
{
    size_t length = log->pending.length;
    ASSERT(length % ALIGNMENT == 0 && log->length % ALIGNMENT == 0);
    int error = file_write(log->fd, log->pending.data, length, log->length);
    log->pending.length = 0;
    log->length += error ? 0 : length;
    return error;
}

int disk_log_sync(struct disk_log *log)
{
    int error = disk_log_flush(log);
    return error || fdatasync(log->fd) == 0 ? error : errno;
}

static void add_bytes(struct buffer *out, const void *data, size_t length)
{
    buffer_add(out, (struct span){data, length});
}

/* Ends the pending record that begins at `start`: pads it, and sets its magic, size and
 * checksum. */
static void end_record(struct disk_log *log, size_t start)
{
    struct buffer *out = &log->pending;
    ASSERT(start % ALIGNMENT == 0 && start + sizeof(struct record) <= out->length);
    add_bytes(out, (char[ALIGNMENT]){0}, size_in_memory(aligned(out->length) - out->length));
    struct record front = {.magic = RECORD_MAGIC,
                           .size = (uint32_t)(out->length - start),
                           .checksum = checksum_of(log, out->data + start, out->length - start)};
    memcpy(out->data + start, &front, offsetof(struct record, file));
}

static uint64_t dense_size(uint64_t length)
{
    return slices_in(length) * sizeof(uint32_t);
}

static uint64_t sparse_size(uint64_t present)
{
    return sizeof(struct sparse) + present * sizeof(struct present_slice);
}

static bool is_sparse(uint64_t length, uint64_t present)
{
    return sparse_size(present) + SPARSE_SAVING_MIN <= dense_size(length);
}

uint64_t disk_log_size_of(const struct entry *entry, uint64_t length, uint64_t present)
{
    return aligned(sizeof(struct record) +
                   (is_sparse(length, present) ? sparse_size(present) : dense_size(length)) +
                   sizeof(struct extension) + entry_text_length(entry));
}

static uint32_t flags_of(const struct object_meta *meta, const struct live_settings *live)
{
    return (meta->never_stale ? RECORD_NEVER_STALE : 0U) |
           (meta->from_loopback ? RECORD_FROM_LOOPBACK : 0U) |
           (meta->from_link_local ? RECORD_FROM_LINK_LOCAL : 0U) |
           (meta->shared_by_rule ? RECORD_SHARED_BY_RULE : 0U) |
           (meta->has_validator ? RECORD_HAS_VALIDATOR : 0U) |
           (meta->requested_ns < live->outdated_ns ? RECORD_OUTDATED : 0U) |
           (meta->requested_ns < live->unconfirmed_ns ? RECORD_UNCONFIRMED : 0U);
}

/* Appends a struct present_slice for each of the map's present slices, and returns their number. A
 * worker's mark means nothing after a restart, so such a slice is logged as absent. */
static uint64_t list_present(struct buffer *out, struct slice_map *map)
{
    FOR_EACH_SLICE (slice, map, 0, slice_map_count(map)) {
        struct present_slice present = {.slice = (uint32_t)slice,
                                        .checksum = slice_map_get(map, slice)};
        if (present.checksum & SLICE_PRESENT)
            add_bytes(out, &present, sizeof present);
    }
    return out->length / sizeof(struct present_slice);
}

/* Appends a checksum for each slice of a body of `length` bytes, from a list of struct
 * present_slice. The others are 0. */
static void add_dense(struct buffer *out, uint64_t length, struct span list)
{
    size_t size = size_in_memory(dense_size(length));
    buffer_grow(out, size);
    char *words = memset(out->data + out->length, 0, size);
    out->length += size;
    for (size_t at = 0; at < list.length; at += sizeof(struct present_slice)) {
        struct present_slice present;
        memcpy(&present, list.data + at, sizeof present);
        if (present.slice < slices_in(length))
            memcpy(words + present.slice * sizeof(uint32_t), &present.checksum, sizeof(uint32_t));
    }
}

void disk_log_add(struct disk_log *log, const struct entry *entry)
{
    const struct object_meta *meta = &entry->meta;
    struct slice_map map = slice_map_open(&log->disk->index, entry);
    struct record record = {
        .file = map.place.file,
        .length = map.place.length,
        .block = map.place.block,
        .born_ms = meta->born_ms + epoch_shift_ms(),
        .flags = flags_of(meta, &log->disk->index.header->live),
        .scope = entry->scope,
        .hits = entry->rank.hits,
        .lifetime = meta->lifetime,
        .stale_while_revalidate = meta->stale_while_revalidate,
        .stale_if_error = meta->stale_if_error,
        .status = meta->status,
        .key_length = entry->key_length,
        .variant_length = entry->variant_length,
        .head_length = entry->head_length,
        .extension_length = (uint32_t)sizeof(struct extension) + entry->urls_length,
    };
    struct buffer list = {0};
    struct sparse sparse = {.length = map.place.length, .count = list_present(&list, &map)};
    if (is_sparse(sparse.length, sparse.count)) {
        record.flags |= RECORD_SPARSE | RECORD_REMOVES;
        record.length = 0;
        record.extension_length += (uint32_t)sparse_size(sparse.count);
    }
    size_t start = log->pending.length;
    add_bytes(&log->pending, &record, sizeof record);
    add_dense(&log->pending, record.length, buffer_span(&list));
    add_bytes(&log->pending, entry->text,
              size_in_memory(entry_text_length(entry) - entry->urls_length));
    if (record.flags & RECORD_SPARSE) {
        add_bytes(&log->pending, &sparse, sizeof sparse);
        buffer_add(&log->pending, buffer_span(&list));
    }
    buffer_free(&list);
    add_bytes(
        &log->pending,
        &(struct extension){.rule_mark = entry->rule_mark, .purged_hosts = entry->purged_hosts},
        sizeof(struct extension));
    add_bytes(&log->pending, entry_urls(entry).data, entry->urls_length);
    end_record(log, start);
    ASSERT(log->pending.length - start == disk_log_size_of(entry, sparse.length, sparse.count));
}

void disk_log_remove(struct disk_log *log, struct place place)
{
    size_t start = log->pending.length;
    add_bytes(&log->pending,
              &(struct record){.file = place.file, .block = place.block, .flags = RECORD_REMOVES},
              sizeof(struct record));
    end_record(log, start);
}

void disk_log_add_checkpoint(struct disk_log *log, const struct checkpoint *checkpoint)
{
    size_t start = log->pending.length;
    if (checkpoint->size == 0)
        return;
    struct record record = {.flags = RECORD_CHECKPOINT |
                                     (checkpoint->has_unsent ? RECORD_HAS_UNSENT : 0U),
                            .extension_length = checkpoint->size};
    add_bytes(&log->pending, &record, sizeof record);
    add_bytes(&log->pending, checkpoint->data, checkpoint->size);
    end_record(log, start);
}

/* A pass over the log's file. */
struct scan {
    const struct disk_log *log;
    struct buffer window; /* the bytes of the file from `window_at` on that were read last */
    uint64_t window_at, at, end;
    uint64_t damaged; /* how many stretches have been skipped */
};

/* Returns the `length` bytes at `scan->at`, which last until the next call. Returns NULL if the log
 * ends first or cannot be read. */
static const char *scan_peek(struct scan *scan, size_t length)
{
    if (scan->at + length > scan->end)
        return NULL;
    if (scan->at < scan->window_at || scan->at + length > scan->window_at + scan->window.length) {
        scan->window.length = 0;
        buffer_grow(&scan->window, length + READ_SIZE);
        ssize_t got = pread(scan->log->fd, scan->window.data, length + READ_SIZE, (off_t)scan->at);
        scan->window_at = scan->at;
        scan->window.length = got > 0 ? (size_t)got : 0;
    }
    return scan->at + length <= scan->window_at + scan->window.length
               ? scan->window.data + (scan->at - scan->window_at)
               : NULL;
}

/* Returns the whole record at `scan->at`, and copies its start to `record`. Returns NULL unless its
 * lengths add up and its checksum matches. */
static const char *valid_record_here(struct scan *scan, struct record *record)
{
    const char *bytes = scan_peek(scan, sizeof *record);
    if (!bytes)
        return NULL;
    memcpy(record, bytes, sizeof *record);
    uint64_t contents = record->length / SLICE < RECORD_MAX
                            ? slices_in(record->length) * sizeof(uint32_t)
                            : RECORD_MAX;
    contents += (uint64_t)record->key_length + record->variant_length + record->head_length +
                record->extension_length;
    if (record->magic != RECORD_MAGIC || record->size > RECORD_MAX ||
        record->size != aligned(sizeof *record + contents))
        return NULL;
    bytes = scan_peek(scan, record->size);
    return bytes && record->checksum == checksum_of(scan->log, bytes, record->size) ? bytes : NULL;
}

/* Returns the next valid record, skipping any damage, and leaves the scan at that record's end.
 * Returns NULL at the end of the log. */
static const char *next_record(struct scan *scan, struct record *record)
{
    const char *bytes = NULL;
    uint64_t start = scan->at;
    while (scan->at < scan->end && !(bytes = valid_record_here(scan, record)))
        scan->at += ALIGNMENT;
    scan->damaged += scan->at != start;
    scan->at += bytes ? record->size : 0;
    return bytes;
}

static void read_extension(struct span bytes, struct new_object *object)
{
    struct extension extension;
    if (bytes.length < sizeof extension)
        return;
    memcpy(&extension, bytes.data, sizeof extension);
    object->rule_mark = extension.rule_mark;
    object->purged_hosts = extension.purged_hosts;
    object->urls = (struct bytes){bytes.data + sizeof extension, bytes.length - sizeof extension};
}

/* Takes the length and the slices from the start of a sparse record's `extension`, and puts the
 * slices' words in `words`. Returns false if they make no sense. */
static bool read_sparse(struct span *extension, struct logged_object *object, struct buffer *words)
{
    struct sparse sparse;
    if (extension->length < sizeof sparse)
        return false;
    memcpy(&sparse, extension->data, sizeof sparse);
    if (sparse.length / SLICE > RECORD_MAX / sizeof(uint32_t) || sparse.count > RECORD_MAX ||
        sparse_size(sparse.count) > extension->length)
        return false;
    size_t size = size_in_memory(sparse_size(sparse.count));
    words->length = 0;
    add_dense(words, sparse.length,
              (struct span){extension->data + sizeof sparse, size - sizeof sparse});
    const void *slices = words->data;
    object->slices = slices;
    object->place.length = sparse.length;
    *extension = span_after(*extension, size);
    return true;
}

/* Returns where the key begins in a valid record. The variant and the head follow it. */
static const char *text_in(const struct record *record, const char *bytes)
{
    return bytes + sizeof *record + slices_in(record->length) * sizeof(uint32_t);
}

static struct span variant_in(const struct record *record, const char *bytes)
{
    return (struct span){text_in(record, bytes) + record->key_length, record->variant_length};
}

/* Describes the object of a valid record, but for its extension. The log has no request times, so
 * an object counts as requested when the disk was opened, or long ago if it must be revalidated. */
static struct logged_object read_record(const struct record *record, const char *bytes,
                                        int64_t shift_ms, int64_t opened_ns)
{
    const void *slices = bytes + sizeof *record;
    const char *text = text_in(record, bytes);
    struct object_meta meta = {.requested_ns = record->flags & RECORD_OUTDATED ? LONG_OUTDATED_NS
                                               : record->flags & RECORD_UNCONFIRMED
                                                   ? LONG_UNCONFIRMED_NS
                                                   : opened_ns,
                               .has_validator = record->flags & RECORD_HAS_VALIDATOR,
                               .born_ms = record->born_ms - shift_ms,
                               .lifetime = record->lifetime,
                               .stale_while_revalidate = record->stale_while_revalidate,
                               .stale_if_error = record->stale_if_error,
                               .status = (uint16_t)record->status,
                               .never_stale = record->flags & RECORD_NEVER_STALE,
                               .from_loopback = record->flags & RECORD_FROM_LOOPBACK,
                               .from_link_local = record->flags & RECORD_FROM_LINK_LOCAL,
                               .shared_by_rule = record->flags & RECORD_SHARED_BY_RULE};
    struct logged_object object = {
        .object = {.key = {text, record->key_length},
                   .variant = {text + record->key_length, record->variant_length},
                   .head = {text + record->key_length + record->variant_length,
                            record->head_length},
                   .scope = record->scope,
                   .meta = meta},
        .place = {.length = record->length, .file = record->file, .block = record->block},
        .slices = slices,
        .hits = record->hits,
    };
    return object;
}

static uint64_t place_key_of(const struct record *record)
{
    return place_key((struct place){.file = record->file, .block = record->block});
}

uint64_t disk_log_replay(struct disk_log *log, void (*found)(struct logged_object *object),
                         struct checkpoint *checkpoint)
{
    /* The first pass finds where each place's last record ends, or 0 if that is a removal. */
    struct u64_map last_ends = {0};
    struct scan scan = {.log = log, .end = log->length};
    struct record record;
    int64_t latest_ms = log->written_ms;
    for (const char *bytes; (bytes = next_record(&scan, &record));) {
        latest_ms = record.born_ms > latest_ms ? record.born_ms : latest_ms;
        log->has_clear_secrets |= vary_has_clear_secret(variant_in(&record, bytes));
        if (!(record.flags & RECORD_CHECKPOINT)) {
            *u64_map_at(&last_ends, place_key_of(&record)) =
                (record.flags & (RECORD_REMOVES | RECORD_SPARSE)) == RECORD_REMOVES ? 0 : scan.at;
        } else if (record.extension_length <= CHECKPOINT_MAX) {
            *checkpoint =
                (struct checkpoint){.size = record.extension_length,
                                    .has_unsent = (record.flags & RECORD_HAS_UNSENT) != 0};
            memcpy(checkpoint->data, bytes + sizeof record, checkpoint->size);
        }
    }
    uint64_t damaged = scan.damaged;
    int64_t shift_ms = epoch_shift_ms();
    bool is_from_future = latest_ms > clock_ms() + shift_ms + CLOCK_SLACK_MS;
    struct buffer hashed = {0};
    struct buffer words = {0};
    /* The second pass hands over the objects of those last records. */
    scan.at = 0;
    for (const char *bytes; (bytes = next_record(&scan, &record));) {
        if (u64_map_get(&last_ends, place_key_of(&record)) == scan.at) {
            struct logged_object object =
                read_record(&record, bytes, shift_ms, log->disk->opened_ns);
            struct span extension = {object.object.head.data + record.head_length,
                                     record.extension_length};
            if (record.flags & RECORD_SPARSE && !read_sparse(&extension, &object, &words))
                continue;
            read_extension(extension, &object.object);
            /* The damage may have taken the record of a purge by host, so assume one for all. */
            object.object.purged_hosts |= damaged && object.object.urls.length > 0 ? ALL_HOSTS : 0;
            object.age_is_unknown = is_from_future;
            if (vary_has_clear_secret(variant_in(&record, bytes))) {
                hashed.length = 0;
                vary_write_hashed(&hashed, variant_in(&record, bytes));
                object.object.variant = (struct bytes){hashed.data, hashed.length};
            }
            found(&object);
        }
    }
    buffer_free(&hashed);
    buffer_free(&words);
    buffer_free(&scan.window);
    u64_map_free(&last_ends);
    return damaged;
}
