#include "server/registry/partial_file.h"

#include "server/cache/lookup.h"
#include "server/cache/purge.h"
#include "server/cache/stored.h"
#include "server/http/validators.h"
#include "server/registry/listing.h"
#include "server/registry/owners.h"
#include "server/request/scratch.h"

/* A gap in a file that has its end is damage, and no digest would check the bytes that fill it. */
static bool is_first_gap_of_unfinished(const struct entry *entry, struct range gap)
{
    const struct tier *tier = tier_of(entry);
    uint64_t total = stored_total(entry);
    if (!tier->is_sparse)
        return entry_part(entry).offset == 0 && stored_length(entry) == gap.start;
    return !stored_has_gap(entry, (struct range){0, gap.start}) &&
           stored_has_gap(entry, (struct range){total - 1, total});
}

struct partial_file partial_file_open(const struct upstream_params *params)
{
    const struct registry_request *state = registry_request(params->request);
    struct entry *entry = params->cached_entry;
    if (params->gap.start == 0 || state->target.path.class == PATH_INDEX ||
        !is_first_gap_of_unfinished(entry, params->gap))
        return (struct partial_file){0};
    struct registry_meta meta = registry_meta_read(span_of(entry_head(entry)));
    if (!meta.body_id || listing_match(state, &meta) == DIGEST_DIFFERS)
        return (struct partial_file){0};
    return (struct partial_file){.entry = entry_hold(entry), .gap = params->gap, .meta = meta};
}

void partial_file_close(struct partial_file *file)
{
    entry_drop(&file->entry);
}

/* A digest names the same bytes for everyone. Any other file may differ by login though its
 * validator does not, so bytes are joined only if the same party was given both. */
bool partial_file_accepts(const struct partial_file *file, const struct request *request,
                          enum credential_source credentials)
{
    if (!file->entry)
        return false;
    if (registry_request(request)->target.path.class == PATH_DIGEST)
        return true;
    return credentials == CREDENTIALS_OF_CLIENT ? owner_of(request, file->entry) == OWNER_THIS_LOGIN
                                                : file->meta.public_names.length > 0;
}

void partial_file_write_range(struct buffer *out, const struct partial_file *file,
                              const struct request *request)
{
    SCRATCH_HEAD(head);
    write_range(out, file->gap, stored_total(file->entry));
    /* The stored ETag of a file that is named by its digest is ours, and unknown to the upstream.
     */
    if (registry_request(request)->target.path.class != PATH_DIGEST)
        write_field(out, SPAN("If-Range"),
                    validators_strong(stored_head(file->entry, head), time(NULL)));
}

bool partial_file_is_continued_by(const struct partial_file *file, const struct head *reply)
{
    struct range range;
    uint64_t total;
    return reply->status == 206 && range_of_reply(reply, &range, &total) &&
           range.start == file->gap.start && total == stored_total(file->entry);
}

struct own_search {
    const struct request *request;
    struct lookup *lookup;
};

static void consider_own(void *context, struct entry *entry)
{
    const struct own_search *search = context;
    if (!search->lookup->entry && entry->scope == SCOPE_REGISTRIES &&
        owner_of(search->request, entry) == OWNER_THIS_LOGIN)
        lookup_offer_partial(search->request, entry, search->lookup);
}

void partial_file_look_up_own(const struct request *request, struct lookup *lookup)
{
    const struct registry_request *state = registry_request(request);
    if (!lookup->entry && state->login_id && state->target.path.class == PATH_FILE)
        purge_visit_key(buffer_span(&request->key), consider_own,
                        &(struct own_search){.request = request, .lookup = lookup});
}
