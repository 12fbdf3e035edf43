/* Keeps listings as records, and compares them with stored bodies. */
#include "server/registry/listing.h"

#include <inttypes.h>

#include "server/http/pairs.h"
#include "server/registry/availability.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"

#define LISTING_FIELD "Cachectl-Listing"

enum {
    /* For how long after an index was sent its client may come for what it lists. */
    LISTED_INDEX_MS = 5 * 60 * 1000,
    LISTED_FILE_MS = 60 * 60 * 1000,
    /* An index that is still being sent is read again this often, which renews its listings. */
    READ_AGAIN_MS = LISTED_FILE_MS / 2,
    READ_SIGNED_AGAIN_MS = LISTED_INDEX_MS / 10,
};

/* A subject includes the section's upstream, so no listing outlives a change of upstream. */
static uint64_t subject_in(const struct registry *registry, uint64_t login_id, struct span text)
{
    return record_subject(text, registry->upstream_hash ^ login_id);
}

static uint64_t subject_of_version(const struct registry *registry, uint64_t login_id,
                                   struct span package, struct span version)
{
    SCRATCH_BUFFER(text);
    kind_write_package(text, registry, package);
    buffer_add_char(text, ' ');
    while (version.length > 0)
        buffer_add_char(text, url_next_decoded(&version));
    return subject_in(registry, login_id, buffer_span(text));
}

/* The subject is the same however the path is spelled. A mirror's indexes list only that mirror's
 * files. */
static uint64_t subject_of_path(const struct target *target, uint64_t login_id, struct span path)
{
    SCRATCH_BUFFER(text);
    url_write(text, &target->registry->servers.items[target->server]);
    while (path.length > 0)
        if (span_starts_with(path, SPAN("/./")))
            path = span_after(path, strlen("/."));
        else
            buffer_add_char(text, url_next_decoded(&path));
    return subject_in(target->registry, login_id, buffer_span(text));
}

static uint64_t subject_of_file(const struct target *target, uint64_t login_id)
{
    if (kind_of(target->registry)->lists_by_version && target->path.version.length > 0)
        return subject_of_version(target->registry, login_id, target->path.package,
                                  target->path.version);
    return subject_of_path(target, login_id, target->rest);
}

/* Records the digest of a list that a signed index names. If another version of that index has
 * given another digest, the section's signed indexes are read again at their next use. */
static void add_list(const struct registry *registry, uint64_t subject, const struct digest *digest)
{
    struct record last = record_read(RECORD_LISTED_DIGEST, subject);
    record_write(RECORD_LISTED_DIGEST, subject, digest);
    if (record_exists(last) && !digests_agree(&last.digest, digest))
        record_write(RECORD_LISTING_REPLACED, registry->upstream_hash, NULL);
}

/* Many publishers may share a server, and none may give digests for another's files. So an index
 * with links may list only its own package, and an index with paths only its own folder. */
void listing_add(const struct link_context *context, uint64_t login_id,
                 const struct listed_file *file)
{
    const struct target *index = &registry_request(context->request)->target;
    SCRATCH_BUFFER(text);
    const struct registry *registry = index->registry;
    bool has_links = index->path.index->format.has_links;
    struct span name = file->name;
    if (kind_of(registry)->lists_by_version) {
        if (kind_is_same_package(registry, index->path.package, name))
            record_write(RECORD_LISTED_DIGEST,
                         subject_of_version(registry, login_id, name, file->version),
                         &file->digest);
        return;
    }
    bool leaves_folder =
        path_has_dot_dot(name) || span_starts_with(name, SPAN("/")) || span_contains(name, ':');
    struct target target = link_target(context, name, text);
    if ((!has_links && leaves_folder) || !target.registry)
        return;
    if (has_links) {
        struct path_info path = kind_classify(registry, target.rest);
        if (path.class == PATH_INDEX ||
            !kind_is_same_package(registry, index->path.package, path.package))
            return;
    }
    /* A client asks another host for the file without its login. */
    bool login_goes_along = url_same_origin(&registry->servers.items[target.server],
                                            &registry->servers.items[index->server]);
    uint64_t subject = subject_of_path(&target, login_goes_along ? login_id : 0, target.rest);
    if (index->path.index->lists_indexes)
        add_list(registry, subject, &file->digest);
    else
        record_write(RECORD_LISTED_DIGEST, subject, &file->digest);
    /* An index whose own URL has a query may have been given for a token in that query. */
    if (span_contains(target.rest, '?') && !login_id && !span_contains(index->rest, '?'))
        record_write(RECORD_PUBLIC_LINK, subject, NULL);
}

void listing_add_target(const struct target *target, const struct digest *digest)
{
    add_list(target->registry, subject_of_file(target, 0), digest);
}

static struct record last_unreadable_index(const struct target *target)
{
    return record_read(RECORD_INDEX_UNREADABLE, subject_of_path(target, 0, SPAN("")));
}

static uint64_t subject_of_index_body(const struct target *index, uint64_t login_id,
                                      uint64_t body_id)
{
    return subject_in(index->registry, login_id ^ body_id, SPAN(""));
}

/* Only a reading for one of the gateway's addresses gives out aliases, and lists their files. */
uint64_t listing_reading_id(const struct served_index *index)
{
    const struct registry_request *state = registry_request(index->request);
    bool gives_aliases =
        state->came_to_gateway_address && state->target.path.index->format.has_links;
    return subject_of_index_body(&state->target, index->login_id, index->body_id) + gives_aliases;
}

int64_t listing_read_ns(const struct served_index *index)
{
    return record_read(RECORD_INDEX_READ, listing_reading_id(index)).written_ns;
}

bool listing_needs_index(const struct served_index *index)
{
    const struct target *target = &registry_request(index->request)->target;
    const struct index_type *type = target->path.index;
    if (!type->lists_files || !index->body_id)
        return false;
    struct record read = record_read(RECORD_INDEX_READ, listing_reading_id(index));
    if (!type->lists_indexes)
        return read.age_ms > READ_AGAIN_MS ||
               read.written_ns < last_unreadable_index(target).written_ns;
    /* The digests of the version that was sent last must hold, even if that is an older one. */
    return read.age_ms > READ_SIGNED_AGAIN_MS ||
           read.written_ns <=
               record_read(RECORD_LISTING_REPLACED, target->registry->upstream_hash).written_ns;
}

void listing_finish_index(const struct served_index *index, int64_t began_ns)
{
    record_write_dated(RECORD_INDEX_READ, listing_reading_id(index), NULL, began_ns);
}

void listing_skip_index(const struct target *index, uint64_t body_id)
{
    uint64_t subject = subject_of_index_body(index, 0, body_id);
    if (!record_exists(record_read(RECORD_INDEX_READ, subject)))
        record_write(RECORD_INDEX_UNREADABLE, subject_of_path(index, 0, SPAN("")), NULL);
    record_write(RECORD_INDEX_READ, subject, NULL);
}

struct record listing_of_target(const struct target *target, uint64_t login_id)
{
    struct record own =
        login_id ? record_read(RECORD_LISTED_DIGEST, subject_of_file(target, login_id)) : NO_RECORD;
    return own.age_ms < LISTED_FILE_MS
               ? own
               : record_read(RECORD_LISTED_DIGEST, subject_of_file(target, 0));
}

static struct record newer_of(struct record a, struct record b)
{
    return b.written_ns > a.written_ns ? b : a;
}

static struct record listing_of(const struct registry_request *state)
{
    struct record own = listing_of_target(&state->target, state->login_id);
    if (state->target.path.class != PATH_FILE)
        return newer_of(own, state->peers_listing);
    /* A file on another section's upstream is stored for that section too. */
    if (!record_exists(own) && state->package.registry != state->target.registry)
        own = listing_of_target(&state->package, 0);
    return newer_of(newer_of(own, last_unreadable_index(&state->target)), state->peers_listing);
}

static struct digest listed_digest(const struct registry_request *state)
{
    const struct target *target = &state->target;
    if (target->path.class == PATH_DIGEST)
        return target->path.digest;
    struct record listing = listing_of(state);
    int64_t lasts_ms = target->registry->config->revalidate +
                       (target->path.class == PATH_FILE ? LISTED_FILE_MS : LISTED_INDEX_MS);
    return listing.age_ms < lasts_ms ? listing.digest : (struct digest){0};
}

/* In a cluster, the client may have had a newer signed index from another node than this one has
 * read. So there a list is confirmed at each use, like any other index. */
struct digest listing_expected_digest(const struct registry_request *state)
{
    return state->target.path.class == PATH_INDEX && has_peers() ? (struct digest){0}
                                                                 : listed_digest(state);
}

enum query_role listing_query_role(const struct request *request)
{
    const struct registry_request *state = registry_request(request);
    const struct target *target = &state->target;
    if (target->path.class != PATH_FILE || !span_contains(target->rest, '?') ||
        !listing_expected_digest(state).algorithm || kind_of(target->registry)->lists_by_version)
        return QUERY_IS_PART_OF_NAME;
    if (request->client.is_cache)
        return pairs_number(head_value_named(&request->head, LISTING_FIELD), "signed") == 1
                   ? QUERY_IS_PUBLIC_SIGNATURE
                   : QUERY_IS_PART_OF_NAME;
    return record_exists(record_read(RECORD_PUBLIC_LINK, subject_of_file(target, 0)))
               ? QUERY_IS_PUBLIC_SIGNATURE
               : QUERY_IS_CREDENTIAL;
}

static enum digest_match match_of(struct digest expected, const struct registry_meta *meta)
{
    if (!expected.algorithm)
        return DIGEST_NOT_EXPECTED;
    struct digest stored = meta->digest;
    if (stored.algorithm != expected.algorithm)
        stored = record_read(RECORD_COMPUTED_DIGEST, meta->body_id).digest;
    if (stored.algorithm != expected.algorithm)
        stored = record_read(RECORD_ASSUMED_DIGEST, meta->body_id).digest;
    if (stored.algorithm != expected.algorithm)
        return DIGEST_NOT_COMPUTED;
    if (digests_agree(&stored, &expected))
        return DIGEST_MATCHES;
    struct record tolerated = record_read(RECORD_TOLERATED_DIGEST, meta->body_id);
    return digests_agree(&tolerated.digest, &expected) ? DIGEST_MATCHES : DIGEST_DIFFERS;
}

enum digest_match listing_match(const struct registry_request *state,
                                const struct registry_meta *meta)
{
    return match_of(listing_expected_digest(state), meta);
}

enum digest_match listing_match_in_outage(const struct registry_request *state,
                                          const struct registry_meta *meta)
{
    return match_of(listed_digest(state), meta);
}

void listing_record_advisory_download(const struct request *request, uint64_t body_id,
                                      const struct digest *found)
{
    struct digest expected = listing_expected_digest(registry_request(request));
    struct record last = record_read(RECORD_LAST_DOWNLOAD, request->hash);
    if (expected.algorithm && digests_agree(&last.digest, found))
        record_write(RECORD_TOLERATED_DIGEST, body_id, &expected);
    record_write(RECORD_LAST_DOWNLOAD, request->hash, found);
}

/* For a signature or a metadata file, returns the listed digest of the file that it describes. */
static struct digest described_digest(const struct registry_request *state)
{
    struct target described = state->target;
    if (described.path.suffix.length == 0)
        return (struct digest){0};
    described.rest.length = span_find(described.rest, '?') - described.path.suffix.length;
    return listing_of_target(&described, state->login_id).digest;
}

bool listing_has_changed(const struct registry_request *state, const struct registry_meta *meta,
                         int64_t confirmed_ns)
{
    struct record listing = listing_of(state);
    if (listing.written_ns > confirmed_ns && !digests_agree(&listing.digest, &meta->digest))
        return true;
    struct digest described = described_digest(state);
    if (!described.algorithm)
        return false;
    struct record tied = record_read(RECORD_DESCRIBED_DIGEST, meta->body_id);
    return !digests_agree(&described, &tied.digest);
}

void listing_bind_to_body(const struct registry_request *state, const struct registry_meta *meta)
{
    struct digest described = described_digest(state);
    if (described.algorithm)
        record_write(RECORD_DESCRIBED_DIGEST, meta->body_id, &described);
    /* A login's own index may list other bytes than other clients get. */
    struct registry_request anonymous = {
        .target = state->target, .package = state->package, .peers_listing = state->peers_listing};
    struct digest listed = listing_expected_digest(&anonymous);
    if (meta->public_names.length > 0 && listing_match(&anonymous, meta) == DIGEST_NOT_COMPUTED)
        record_write(RECORD_ASSUMED_DIGEST, meta->body_id, &listed);
}

void listing_write_for_peer(struct buffer *out, const struct registry_request *state)
{
    struct record listing = state->target.path.class != PATH_DIGEST ? listing_of(state) : NO_RECORD;
    if (!record_exists(listing))
        return;
    buffer_printf(
        out, LISTING_FIELD ": age=%" PRId64 ", digest=", (clock_ns() - listing.written_ns) / 1000);
    digest_write_numbered(out, &listing.digest);
    buffer_add_text(out,
                    state->query_role == QUERY_IS_PUBLIC_SIGNATURE ? ", signed=1\r\n" : "\r\n");
}

struct record listing_from_peer(const struct request *request)
{
    struct span field = request->client.is_cache ? head_value_named(&request->head, LISTING_FIELD)
                                                 : (struct span){0};
    uint64_t age_us = field.data ? pairs_number(field, "age") : UINT64_MAX;
    if (age_us >= INT64_MAX / 1000)
        return NO_RECORD;
    return (struct record){.digest = digest_from_numbered(pairs_value(field, "digest")),
                           .written_ns = clock_ns() - (int64_t)age_us * 1000,
                           .age_ms = (int64_t)age_us / 1000};
}
