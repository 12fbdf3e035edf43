/* The table of records is set-associative: a subject may be in any way of one set. */
#include "server/registry/base/records.h"

#include <sys/mman.h>
#include <xxhash.h>

#include "server/registry/base/record_file.h"
#include "server/request/context.h"
#include "shm/base/assertion.h"
#include "shm/base/clock.h"

enum {
    WAYS = 4,
    LAST_LASTING_TYPE = RECORD_ALIAS_ISSUED,
    /* The digests of indexes share many sets. Each later type has sets of its own, so that a flood
     * of one type cannot push out what permissions rest on. */
    FIRST_SEPARATE_TYPE = RECORD_NAME_DENIED,
    SHARED_SETS = 256 * 1024,
    SEPARATE_SETS = 16 * 1024,
    SETS = SHARED_SETS + (RECORD_TYPES - FIRST_SEPARATE_TYPE) * SEPARATE_SETS,
    DIGEST_BYTES_KEPT = RECORD_VALUE_SIZE - 1,
};

/* A lasting record that is only renewed is saved once in each such period. */
#define RENEWAL_PERIOD_NS (INT64_C(60) * 1000 * 1000 * 1000)

struct way {
    int64_t written_ns;
    uint8_t algorithm, digest[DIGEST_BYTES_KEPT];
    /* The checksum is of the fields above and of the key, so a half-written way matches no key. */
    uint64_t checksum;
};

/* The table's pages take memory only once they are used. */
static struct way (*sets)[WAYS];
static int64_t began_ns;
static uint64_t file_seed; /* 0 without a file */

static uint64_t table_seed(void)
{
    return file_seed ? file_seed : proxy.segment->seed;
}

size_t records_size(void)
{
    return SETS * sizeof *sets;
}

bool records_map(void)
{
    if (sets)
        return true;
    void *memory = mmap(NULL, records_size(), PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    sets = memory == MAP_FAILED ? NULL : memory;
    began_ns = clock_ns();
    return sets != NULL;
}

int64_t records_began_ns(void)
{
    return began_ns;
}

uint64_t record_subject(struct span text, uint64_t number)
{
    uint64_t seed = XXH3_64bits_withSeed(&number, sizeof number, table_seed());
    return XXH3_64bits_withSeed(text.data, text.length, seed);
}

static uint64_t key_of(enum record_type type, uint64_t subject)
{
    return XXH3_64bits_withSeed(&subject, sizeof subject, table_seed() + type);
}

static struct way *set_of(size_t type, uint64_t key)
{
    ASSERT(sets && type < RECORD_TYPES);
    if (type < FIRST_SEPARATE_TYPE)
        return sets[key % SHARED_SETS];
    return sets[SHARED_SETS + (type - FIRST_SEPARATE_TYPE) * SEPARATE_SETS + key % SEPARATE_SETS];
}

static bool is_lasting(size_t type)
{
    return type <= LAST_LASTING_TYPE;
}

static uint64_t checksum_of(const struct way *way, uint64_t key)
{
    return XXH3_64bits(way, offsetof(struct way, checksum)) ^ key;
}

/* Two workers that write one key at once may each take a way, so all ways are looked at. */
static void erase_key(struct way *set, uint64_t key, const struct way *spared)
{
    for (struct way *way = set; way < set + WAYS; way++)
        if (way != spared && way->checksum == checksum_of(way, key))
            *way = (struct way){0};
}

void record_write(enum record_type type, uint64_t subject, const struct digest *digest)
{
    record_write_dated(type, subject, digest, clock_ns());
}

/* Returns the way that has `key`, or else an empty one, or else the oldest. A record from before a
 * reboot has a negative time, so an empty way is not always the oldest. */
static struct way *choose_way(struct way *set, uint64_t key)
{
    struct way *chosen = set;
    for (struct way *way = set; way < set + WAYS; way++) {
        if (way->checksum == checksum_of(way, key))
            return way;
        if (chosen->checksum && (!way->checksum || way->written_ns < chosen->written_ns))
            chosen = way;
    }
    return chosen;
}

/* The time of a listing without a digest, or of an unreadable index, is all that it says. */
static bool is_recent_renewal(enum record_type type, const struct way *old, const struct way *new)
{
    bool is_only_time =
        type == RECORD_INDEX_UNREADABLE || (type == RECORD_LISTED_DIGEST && !new->algorithm);
    return !is_only_time &&
           old->algorithm == new->algorithm &&memcmp(old->digest, new->digest, DIGEST_BYTES_KEPT) ==
               0 &&
           old->written_ns / RENEWAL_PERIOD_NS == new->written_ns / RENEWAL_PERIOD_NS;
}

void record_write_dated(enum record_type type, uint64_t subject, const struct digest *digest,
                        int64_t written_ns)
{
    uint64_t key = key_of(type, subject);
    struct way *set = set_of(type, key);
    struct way new = {.written_ns = written_ns};
    if (digest && digest->algorithm) {
        new.algorithm = (uint8_t)digest->algorithm;
        memcpy(new.digest, digest->bytes, DIGEST_BYTES_KEPT);
    }
    new.checksum = checksum_of(&new, key);
    struct way *chosen = choose_way(set, key);
    struct way old = *chosen;
    *chosen = new;
    erase_key(set, key, chosen);
    if (is_lasting(type) &&
        !(old.checksum == checksum_of(&old, key) && is_recent_renewal(type, &old, &new))) {
        struct lasting_record saved = {
            .key = key, .written_ns = written_ns, .value = {new.algorithm}};
        memcpy(saved.value + 1, new.digest, DIGEST_BYTES_KEPT);
        record_file_append(&saved);
    }
}

/* The file is a ring, so an older record of a key may come after a newer one. */
static void restore(const struct lasting_record *saved)
{
    struct way *chosen = choose_way(set_of(RECORD_LISTED_DIGEST, saved->key), saved->key);
    struct way way = {.written_ns = saved->written_ns, .algorithm = saved->value[0]};
    memcpy(way.digest, saved->value + 1, DIGEST_BYTES_KEPT);
    way.checksum = checksum_of(&way, saved->key);
    if (way.algorithm < ALGORITHMS && (!chosen->checksum || chosen->written_ns <= way.written_ns))
        *chosen = way;
}

int records_restore(const struct config *config)
{
    return record_file_open(config, &file_seed, restore);
}

struct record record_read(enum record_type type, uint64_t subject)
{
    uint64_t key = key_of(type, subject);
    const struct way *set = set_of(type, key);
    for (size_t i = 0; i < WAYS; i++) {
        struct way way = set[i];
        if (way.checksum != checksum_of(&way, key))
            continue;
        struct record record = {.digest = {.algorithm = way.algorithm, .length = DIGEST_BYTES_KEPT},
                                .written_ns = way.written_ns,
                                .age_ms = (clock_ns() - way.written_ns) / 1000000};
        memcpy(record.digest.bytes, way.digest, DIGEST_BYTES_KEPT);
        return record;
    }
    return NO_RECORD;
}

void record_erase(enum record_type type, uint64_t subject)
{
    uint64_t key = key_of(type, subject);
    erase_key(set_of(type, key), key, NULL);
}
