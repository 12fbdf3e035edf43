/* Reads and edits the proofs that a copy is public, and records the events that overrule them. */
#include "server/registry/auth/visibility.h"

#include <inttypes.h>

#include "server/registry/base/records.h"
#include "server/request/context.h"
#include "server/request/scratch.h"
#include "shm/base/assertion.h"
#include "shm/base/clock.h"

#define UNSHARED_COPY_NAME SPAN("all")

enum {
    NAME_BYTES = 12, /* enough that nobody can find a second name with the same hash */
    NAMES_MAX = 48,  /* beyond this many, the oldest proofs are dropped */
};

struct name_text {
    char text[2 * NAME_BYTES];
};

/* Returns the NAME of a package in a shared copy's list. The result points into `space`. */
static struct span hashed_name(struct span package, struct name_text *space)
{
    struct evp_md_ctx_st *hash = hash_begin(ALGORITHM_SHA256);
    hash_add(hash, package);
    struct digest digest = hash_end(hash);
    for (size_t i = 0; i < sizeof space->text; i++)
        space->text[i] = "0123456789abcdef"[digest.bytes[i / 2] >> (i % 2 ? 0 : 4) & 15];
    return (struct span){space->text, sizeof space->text};
}

static struct span name_of(const struct path_info *path, struct name_text *space)
{
    return path->rule->shared_folder ? hashed_name(path->package, space) : UNSHARED_COPY_NAME;
}

static int64_t wall_clock_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* Returns the subject of the records about a package. A package is identified by its server, so
 * sections that share a server share these records. For a shared copy, the subject is made from the
 * hashed name, since that is all that the copy's list says of the other packages. */
static uint64_t package_subject(const struct target *target, size_t server, struct span listed_name)
{
    SCRATCH_BUFFER(text);
    url_write(text, &target->registry->servers.items[server]);
    buffer_add_char(text, ' ');
    if (span_equals(listed_name, UNSHARED_COPY_NAME))
        kind_write_package(text, target->registry, target->path.package);
    else
        buffer_add(text, listed_name);
    return record_subject(buffer_span(text), 0);
}

/* Converts a proof's TIME to this machine's clock. Returns INT64_MIN if the TIME is missing or in
 * the future. */
static int64_t proof_time_ns(struct span text)
{
    uint64_t proved_us = span_cut_number(&text, ':');
    int64_t now_us = wall_clock_us();
    if (proved_us == 0 || now_us < 0 || proved_us > (uint64_t)now_us)
        return INT64_MIN;
    return clock_ns() - (now_us - (int64_t)proved_us) * 1000;
}

static bool was_recorded_since(enum record_type type, uint64_t subject, int64_t since_ns)
{
    struct record record = record_read(type, subject);
    return record_exists(record) && record.written_ns >= since_ns;
}

/* Only a current proof for the request's own name makes a copy public. Any other proof leaves the
 * copy unconfirmed, unless that proof's package has since been marked private. */
struct public_proof visibility_of(const struct registry_meta *meta, const struct target *target)
{
    const struct path_info *path = &target->path;
    struct name_text space;
    struct span own_name = name_of(path, &space);
    struct public_proof proof = {.visibility = VISIBILITY_PRIVATE};
    for (struct span rest = meta->public_names; rest.length > 0;) {
        struct span time = span_cut(&rest, '.');
        struct span name = span_cut(&time, ':');
        /* Older versions of cachectl named the package even in a copy that has only one name. */
        bool is_own = !path->rule->shared_folder || span_equals(name, own_name);
        if (name.length == 0 || (!is_own && proof.visibility != VISIBILITY_PRIVATE))
            continue;
        uint64_t subject = package_subject(target, target->server, is_own ? own_name : name);
        int64_t proved_ns = proof_time_ns(time);
        if (was_recorded_since(RECORD_PACKAGE_PRIVATE, subject, proved_ns))
            continue;
        if (is_own && proved_ns != INT64_MIN &&
            !was_recorded_since(RECORD_PACKAGE_NEEDS_REVALIDATION, subject, proved_ns))
            return (struct public_proof){.visibility = VISIBILITY_PUBLIC,
                                         .proved_ns = proved_ns,
                                         .age_ms = (clock_ns() - proved_ns) / 1000000};
        proof.visibility = VISIBILITY_UNCONFIRMED;
    }
    return proof;
}

bool public_names_write_without(struct buffer *out, struct span names, const struct path_info *path)
{
    struct name_text space;
    struct span own_name = name_of(path, &space);
    bool was_there = false;
    for (size_t count = 1; names.length > 0;) {
        struct span item = span_cut(&names, '.');
        struct span name = span_first(item, span_find(item, ':'));
        bool is_own = !path->rule->shared_folder || span_equals(name, own_name);
        was_there |= is_own && name.length > 0;
        if (!is_own && name.length > 0 && count++ < NAMES_MAX)
            buffer_printf(out, "%s%.*s", out->length > 0 ? "." : "", SPAN_ARGS(item));
    }
    return was_there;
}

void public_names_write_with(struct buffer *out, struct span names, const struct path_info *path,
                             int64_t asked_ns)
{
    struct name_text space;
    struct span own_name = name_of(path, &space);
    ASSERT(out->length == 0);
    buffer_printf(out, "%.*s:%" PRId64, SPAN_ARGS(own_name),
                  wall_clock_us() - (clock_ns() - asked_ns) / 1000);
    public_names_write_without(out, names, path);
}

/* A package's copies may lie on any of the section's servers, and be of both sorts: those with one
 * name, and those that packages share. */
static void record_package(enum record_type type, const struct target *target)
{
    struct name_text space;
    if (target->path.package.length == 0)
        return;
    struct span shared_name = hashed_name(target->path.package, &space);
    for (size_t server = 0; server < target->registry->servers.count; server++) {
        /* Another section's upstream has packages of its own, which may have the same names. */
        struct target owner =
            target_among_all(proxy.config, &target->registry->servers.items[server]);
        if (owner.registry != target->registry && target_is_on_upstream(&owner))
            continue;
        record_write(type, package_subject(target, server, UNSHARED_COPY_NAME), NULL);
        record_write(type, package_subject(target, server, shared_name), NULL);
    }
}

void package_require_revalidation(const struct target *target)
{
    record_package(RECORD_PACKAGE_NEEDS_REVALIDATION, target);
}

void package_mark_private(const struct target *target)
{
    record_package(RECORD_PACKAGE_PRIVATE, target);
}
