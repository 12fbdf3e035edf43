#include "server/registry/judge.h"

#include <xxhash.h>

#include "server/cache/stored.h"
#include "server/registry/figures.h"
#include "server/registry/listing.h"

enum {
    /* For how long after an index was served a client may come for what it lists. */
    LISTS_INDEX_MS = 5 * 60 * 1000,
    LISTS_FILE_MS = 60 * 60 * 1000,
    RETRY_MS = 5000,
    FILE_SECONDS = 24 * 3600,
};

static uint64_t subject_of_login(const struct registry_slot *slot, uint64_t version)
{
    struct span repository =
        version ? slot->target.path.repository : span_from(slot->target.registry->name);
    uint64_t login = XXH3_64bits_withSeed(slot->login.bytes, slot->login.length, version);
    return XXH3_64bits_withSeed(repository.data, repository.length, login);
}

/* The digest that its index gives the file which this one describes. */
static struct digest listed_for_described(const struct registry_slot *slot)
{
    struct target described = slot->target;
    described.rest.length = span_find(described.rest, '?') - described.path.suffix.length;
    return described.path.suffix.length > 0
               ? note_read(NOTE_LISTED, subject_of_file(&described)).digest
               : (struct digest){0};
}

void version_note_accepted(struct registry_slot *slot, uint64_t version)
{
    struct digest described = listed_for_described(slot);
    slot->cleared_version = version;
    if (slot->credentials.length > 0)
        note_write(NOTE_ACCEPTED, subject_of_login(slot, version), &slot->login);
    if (described.algorithm)
        note_write(NOTE_DESCRIBES, version, &described);
}

void version_note_refused(const struct registry_slot *slot, uint64_t version)
{
    if (slot->credentials.length > 0)
        note_write(NOTE_ACCEPTED, subject_of_login(slot, version), NULL);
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
           accepted.at_ns > note_read(NOTE_REFUSED, subject_of_login(slot, 0)).at_ns;
}

struct digest expected_digest(const struct registry_slot *slot)
{
    const struct target *target = &slot->target;
    if (target->path.class == CLASS_DIGEST)
        return target->path.digest;
    struct note listed = listing_of(slot);
    int64_t lasts_ms = target->registry->config->revalidate +
                       (target->path.class == CLASS_FILE ? LISTS_FILE_MS : LISTS_INDEX_MS);
    return listed.age_ms < lasts_ms ? listed.digest : (struct digest){0};
}

/* Maven asks for a checksum after its file, so an older one may be of another build. */
struct digest digest_to_verify(const struct registry_slot *slot)
{
    bool is_dated = slot->target.registry->kind == KIND_MAVEN && listing_of(slot).age_ms > RETRY_MS;
    return is_dated ? (struct digest){0} : expected_digest(slot);
}

static bool accepts(const struct request *request, struct span type)
{
    for (size_t i = 0; i < request->head.field_count; i++) {
        const struct field *field = &request->head.fields[i];
        if (span_matches(field->name, SPAN("Accept")) &&
            memmem(field->value.data, field->value.length, type.data, type.length))
            return true;
    }
    return false;
}

bool takes_few_manifests(const struct request *request)
{
    return accepts(request, SPAN("application/vnd.")) &&
           !(accepts(request, SPAN("application/vnd.oci.image.index.v1+json")) &&
             accepts(request, SPAN("application/vnd.docker.distribution.manifest.list.v2+json")));
}

bool suits_accept(const struct request *request, const struct entry *entry)
{
    static struct head head;
    if (!registry_slot(request)->takes_few_manifests || entry->variant_length > 0)
        return true;
    struct span type = head_value(stored_head(entry, &head), FIELD_CONTENT_TYPE);
    return !type.data || accepts(request, type);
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

/* Since it was last confirmed, may an index have given the file, or the one that it describes,
 * another digest? */
static bool is_outlisted(const struct registry_slot *slot, const struct label *label,
                         int64_t confirmed_ns)
{
    struct note listed = listing_of(slot);
    struct digest described = listed_for_described(slot);
    struct note describes = note_read(NOTE_DESCRIBES, label->version);
    return (listed.at_ns > confirmed_ns && !digests_agree(&listed.digest, &label->digest)) ||
           (described.algorithm && !digests_agree(&described, &describes.digest));
}

static bool is_current(const struct request *request, const struct entry *entry,
                       const struct label *label, int64_t age_ms)
{
    const struct registry_slot *slot = registry_slot(request);
    const struct target *target = &slot->target;
    bool is_coming = request->waited_ms > 0 || body_of(entry)->state == BODY_FILLING;
    if (entry->facts.status != 200 || !suits_accept(request, entry))
        return false;
    enum agreement agreement = copy_agrees(slot, label);
    if (agreement != AGREEMENT_MOOT)
        return agreement == AGREEMENT_YES || (agreement == AGREEMENT_UNKNOWN && is_coming);
    if ((target->path.form || target->path.class == CLASS_INDEX) &&
        entry->facts.requested_ns < figures_of(target->registry)->doubted_ns)
        return false;
    if (target->path.class == CLASS_FILE)
        return age_ms < FILE_SECONDS * INT64_C(1000) &&
               !is_outlisted(slot, label, entry->facts.requested_ns);
    return age_ms < target->registry->config->revalidate || is_coming;
}

static enum doubt doubt_about_client(const struct request *request, const struct label *label)
{
    const struct registry_slot *slot = registry_slot(request);
    /* A client asks for a layer that images share under the name of any one of them. */
    if (!label_is_public(label, slot))
        return label->public.length > 0 || was_lately_accepted(slot, label->version)
                   ? DOUBT_UNCONFIRMED
                   : DOUBT_OUTDATED;
    /* That is how a client that pushes asks whether the upstream needs the layer. */
    bool asks_if_there =
        request->method == METHOD_HEAD && slot_is_oci(slot) && !slot->target.path.is_manifest;
    return asks_if_there || slot_may_differ_by_login(slot) ? DOUBT_UNCONFIRMED : DOUBT_NONE;
}

void judge_copy(const struct request *request, const struct entry *entry,
                struct freshness *freshness)
{
    struct registry_slot *slot = registry_slot(request);
    if (!slot_is_stored(slot))
        return;
    struct label label = label_read(span_of(entry_head(entry)));
    bool is_cleared = label.version && label.version == slot->cleared_version;
    enum doubt doubt = is_cleared ? DOUBT_NONE : doubt_about_client(request, &label);
    slot->was_kept_from_copy |= doubt != DOUBT_NONE;
    *freshness = (struct freshness){
        .age_ms = freshness->age_ms,
        .lifetime = is_cleared || is_current(request, entry, &label, freshness->age_ms)
                        ? freshness->age_ms / 1000 + 1
                        : 0,
        .doubt = doubt > freshness->doubt ? doubt : freshness->doubt};
}
