#include "server/registry/judge.h"

#include <xxhash.h>

#include "server/registry/figures.h"
#include "server/registry/notes.h"

enum {
    /* For how long after an index was served a client may come for what it lists. */
    LISTS_INDEX_MS = 5 * 60 * 1000,
    LISTS_FILE_MS = 60 * 60 * 1000,
    FILE_SECONDS = 24 * 3600,
};

static uint64_t subject_of_login(const struct registry_slot *slot, uint64_t version)
{
    struct span repository =
        version ? slot->target.path.repository : span_from(slot->target.registry->name);
    uint64_t login = XXH3_64bits_withSeed(slot->login.bytes, slot->login.length, version);
    return XXH3_64bits_withSeed(repository.data, repository.length, login);
}

void login_note_accepted(struct registry_slot *slot, uint64_t version)
{
    slot->cleared_version = version;
    if (slot->credentials.length > 0)
        note_write(NOTE_ACCEPTED, subject_of_login(slot, version), &slot->login);
}

void login_note_refused(const struct registry_slot *slot)
{
    if (slot->credentials.length > 0)
        note_write(NOTE_REFUSED, subject_of_login(slot, 0), NULL);
}

/* A refusal of anything voids all that the login was allowed before it. */
static bool was_lately_accepted(const struct registry_slot *slot, uint64_t version)
{
    struct note accepted = note_read(NOTE_ACCEPTED, subject_of_login(slot, version));
    return digests_agree(&accepted.digest, &slot->login) &&
           accepted.age_ms < slot->target.registry->config->trust_login &&
           accepted.age_ms < note_read(NOTE_REFUSED, subject_of_login(slot, 0)).age_ms;
}

struct digest expected_digest(const struct registry_slot *slot)
{
    const struct target *target = &slot->target;
    if (target->path.class == CLASS_DIGEST)
        return target->path.digest;
    struct note listed = note_read(NOTE_LISTED, subject_of_file(target));
    int64_t lasts_ms = target->registry->config->revalidate +
                       (target->path.class == CLASS_FILE ? LISTS_FILE_MS : LISTS_INDEX_MS);
    return listed.age_ms < lasts_ms ? listed.digest : (struct digest){0};
}

enum agreement copy_agrees(const struct registry_slot *slot, const struct label *label)
{
    struct digest expected = expected_digest(slot);
    if (!expected.algorithm)
        return AGREEMENT_MOOT;
    struct digest held = label->digest.algorithm == expected.algorithm
                             ? label->digest
                             : note_read(NOTE_FOUND, label->version).digest;
    return held.algorithm != expected.algorithm ? AGREEMENT_UNKNOWN
           : digests_agree(&held, &expected)    ? AGREEMENT_YES
                                                : AGREEMENT_NO;
}

/* Has an index given the file another digest since it was last confirmed? */
static bool is_outlisted(const struct registry_slot *slot, const struct label *label,
                         int64_t age_ms)
{
    struct note listed = note_read(NOTE_LISTED, subject_of_file(&slot->target));
    return listed.age_ms < age_ms && !digests_agree(&listed.digest, &label->digest);
}

static bool is_current(const struct request *request, const struct entry *entry,
                       const struct label *label, int64_t age_ms)
{
    const struct registry_slot *slot = registry_slot(request);
    const struct target *target = &slot->target;
    bool is_coming = request->waited_ms > 0 || body_of(entry)->state == BODY_FILLING;
    if (entry->facts.status != 200)
        return false;
    enum agreement agreement = copy_agrees(slot, label);
    if (agreement != AGREEMENT_MOOT)
        return agreement == AGREEMENT_YES || (agreement == AGREEMENT_UNKNOWN && is_coming);
    if ((target->path.form || target->path.class == CLASS_INDEX) &&
        entry->facts.requested_ns < figures_of(target->registry)->doubted_ns)
        return false;
    if (target->path.class == CLASS_FILE)
        return age_ms < FILE_SECONDS * INT64_C(1000) && !is_outlisted(slot, label, age_ms);
    return age_ms < target->registry->config->revalidate || is_coming;
}

static enum doubt doubt_about_client(const struct registry_slot *slot, const struct label *label)
{
    if (!label_is_public(label, slot))
        return was_lately_accepted(slot, label->version) ? DOUBT_UNCONFIRMED : DOUBT_OUTDATED;
    /* An index may show a login more than it shows to all. */
    return slot->target.path.class == CLASS_INDEX && !slot_is_oci(slot) &&
                   slot->credentials.length > 0
               ? DOUBT_UNCONFIRMED
               : DOUBT_NONE;
}

void judge_copy(const struct request *request, const struct entry *entry,
                struct freshness *freshness)
{
    struct registry_slot *slot = registry_slot(request);
    if (!slot_is_stored(slot))
        return;
    struct label label = label_read(span_of(entry_head(entry)));
    bool is_cleared = label.version && label.version == slot->cleared_version;
    enum doubt doubt = is_cleared ? DOUBT_NONE : doubt_about_client(slot, &label);
    slot->was_kept_from_copy |= doubt != DOUBT_NONE;
    *freshness = (struct freshness){
        .age_ms = freshness->age_ms,
        .lifetime = is_cleared || is_current(request, entry, &label, freshness->age_ms)
                        ? freshness->age_ms / 1000 + 1
                        : 0,
        .doubt = doubt > freshness->doubt ? doubt : freshness->doubt};
}
