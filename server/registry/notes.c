#include "server/registry/notes.h"

#include <sys/mman.h>
#include <xxhash.h>

#include "server/request/context.h"
#include "shm/clock.h"

enum {
    WAYS = 4,
    DIGEST_SETS = 256 * 1024,
    LOGIN_SETS = 16 * 1024,
    KEPT_BYTES = 15,
};

struct place {
    int64_t at_ns;
    uint8_t algorithm, bytes[KEPT_BYTES];
    uint64_t checksum; /* of the rest and of its key, so one that is half written has no key */
};

/* Its pages take memory only once they are used. */
static struct place (*sets)[WAYS];

bool notes_map(void)
{
    void *memory =
        sets ? sets
             : mmap(NULL, (DIGEST_SETS + LOGIN_SETS) * sizeof *sets, PROT_READ | PROT_WRITE,
                    MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    sets = memory == MAP_FAILED ? NULL : memory;
    return sets != NULL;
}

static uint64_t key_of(enum note_kind kind, uint64_t subject)
{
    return XXH3_64bits_withSeed(&subject, sizeof subject, proxy.segment->seed + kind);
}

static struct place *set_of(enum note_kind kind, uint64_t key)
{
    return sets[kind < NOTE_ACCEPTED ? key % DIGEST_SETS : DIGEST_SETS + key % LOGIN_SETS];
}

static uint64_t checksum_of(const struct place *place, uint64_t key)
{
    return XXH3_64bits(place, offsetof(struct place, checksum)) ^ key;
}

static struct place *place_for(struct place *set, uint64_t key)
{
    struct place *oldest = set;
    for (struct place *way = set; way < set + WAYS; way++) {
        if (way->checksum == checksum_of(way, key))
            return way;
        oldest = way->at_ns < oldest->at_ns ? way : oldest;
    }
    return oldest;
}

void note_write(enum note_kind kind, uint64_t subject, const struct digest *digest)
{
    uint64_t key = key_of(kind, subject);
    struct place new = {clock_ns()};
    if (digest) {
        new.algorithm = (uint8_t)digest->algorithm;
        memcpy(new.bytes, digest->bytes, KEPT_BYTES);
    }
    new.checksum = checksum_of(&new, key);
    *place_for(set_of(kind, key), key) = new;
}

struct note note_read(enum note_kind kind, uint64_t subject)
{
    uint64_t key = key_of(kind, subject);
    const struct place *set = set_of(kind, key);
    for (size_t way = 0; way < WAYS; way++) {
        struct place copy = set[way];
        if (copy.checksum != checksum_of(&copy, key))
            continue;
        struct note note = {
            {copy.algorithm, KEPT_BYTES}, copy.at_ns, (clock_ns() - copy.at_ns) / 1000000};
        memcpy(note.digest.bytes, copy.bytes, KEPT_BYTES);
        return note;
    }
    return NO_NOTE;
}

static uint64_t subject_of(const struct registry *registry, size_t server, struct span name)
{
    static struct buffer text;
    text.length = 0;
    buffer_add_text(&text, registry->name);
    buffer_add_char(&text, ' ');
    while (name.length > 0)
        if (span_starts_with(name, SPAN("/./")))
            name = span_after(name, strlen("/."));
        else
            buffer_add_char(&text, url_next_decoded(&name));
    return XXH3_64bits_withSeed(text.data, text.length, proxy.segment->seed + server);
}

uint64_t subject_of_server(const struct target *target)
{
    return subject_of(target->registry, target->server, SPAN(""));
}

uint64_t subject_of_crate(const struct registry *registry, struct span name)
{
    return subject_of(registry, 0, name);
}

uint64_t subject_of_file(const struct target *target)
{
    static struct buffer name;
    /* Each mirror's indexes speak for that mirror. */
    if (target->path.crate.length == 0)
        return subject_of(target->registry, target->server, target->rest);
    name.length = 0;
    buffer_printf(&name, "%.*s-%.*s", SPAN_ARGS(target->path.crate),
                  SPAN_ARGS(target->path.version));
    return subject_of_crate(target->registry, buffer_span(&name));
}
