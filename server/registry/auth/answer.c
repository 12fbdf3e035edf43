/* Compares the upstream's reply with the content that we have, by digest, ETag, date and length. */
#include "server/registry/auth/answer.h"

#include <inttypes.h>

#include "server/http/range.h"
#include "server/http/redirect.h"
#include "server/http/validators.h"
#include "server/registry/auth/registry_meta.h"
#include "server/request/context.h"

#define HASHED_QUERY "cachectl-hash="

/* Returns the length of the whole body, also for a HEAD or a 206; or LENGTH_UNKNOWN. */
static uint64_t length_of(const struct head *reply)
{
    struct range range;
    uint64_t length;
    bool is_known = reply->status == 206 ? range_of_reply(reply, &range, &length)
                                         : head_content_length(reply, &length);
    return is_known ? length : LENGTH_UNKNOWN;
}

struct content_info content_of_reply(const struct upstream_request *upstream,
                                     const struct target *target)
{
    const struct registry_kind *kind = kind_of(target->registry);
    return (struct content_info){
        .head = &upstream->reply,
        .length = length_of(&upstream->reply),
        .redirects = upstream->provenance.redirects,
        .digest = kind->stated_digest ? kind->stated_digest(&upstream->reply, &target->path)
                                      : (struct digest){0}};
}

static struct span usable_etag(const struct content_info *expected, const struct path_info *path)
{
    enum evidence needed = path->class == PATH_DIGEST ? EVIDENCE_DIGEST : EVIDENCE_ETAG;
    return expected->evidence >= needed ? upstream_etag(expected->head) : SPAN("");
}

static bool has_usable_date(const struct content_info *expected)
{
    return expected->evidence == EVIDENCE_DATE && expected->head->present & HAS(LAST_MODIFIED);
}

void redirects_write_for_storing(struct buffer *out, struct span redirects,
                                 const struct path_info *path)
{
    for (redirects = span_trim(redirects); redirects.length > 0;) {
        struct span url = span_cut(&redirects, ' ');
        struct span query = url;
        buffer_add_char(out, ' ');
        buffer_add(out, span_cut(&query, '?'));
        if (path->class != PATH_INDEX || query.length == 0)
            continue;
        if (span_starts_with(query, SPAN(HASHED_QUERY)))
            buffer_printf(out, "?%.*s", SPAN_ARGS(query));
        else
            buffer_printf(out, "?" HASHED_QUERY "%016" PRIx64, redirect_url_hash(url));
    }
}

/* A validator holds for one URL, and a redirect may lead each client to another, such as a login
 * page that is older than the copy. */
static bool is_same_resource(const struct content_info *offered,
                             const struct content_info *expected, const struct path_info *path)
{
    struct buffer a = {0};
    struct buffer b = {0};
    redirects_write_for_storing(&a, offered->redirects, path);
    redirects_write_for_storing(&b, expected->redirects, path);
    bool is_same = redirect_urls_end_at_same_resource(buffer_span(&a), buffer_span(&b));
    buffer_free(&a);
    buffer_free(&b);
    return is_same;
}

void content_write_condition(struct buffer *out, const struct content_info *expected,
                             const struct path_info *path)
{
    if (usable_etag(expected, path).length > 0)
        write_field(out, SPAN("If-None-Match"), usable_etag(expected, path));
    else if (has_usable_date(expected))
        write_field(out, SPAN("If-Modified-Since"),
                    head_value(expected->head, FIELD_LAST_MODIFIED));
}

/* Compares weakly, since servers that compress on the fly weaken the ETag of a 200, but not that of
 * a 304. */
static bool etags_agree(struct span a, struct span b)
{
    span_skip(&a, SPAN("W/"));
    span_skip(&b, SPAN("W/"));
    return a.length > 0 && span_equals(a, b);
}

/* Does a 304 to the condition of content_write_condition() confirm `expected`? */
static bool not_modified_confirms(const struct content_info *offered,
                                  const struct content_info *expected, const struct path_info *path)
{
    struct span etag = usable_etag(expected, path);
    if (etag.length == 0)
        return has_usable_date(expected) && is_same_resource(offered, expected, path);
    return path->class == PATH_DIGEST ||
           ((!(offered->head->present & HAS(ETAG)) ||
             etags_agree(head_value(offered->head, FIELD_ETAG), etag)) &&
            (path->class == PATH_FILE || path->rule->is_manifest ||
             is_same_resource(offered, expected, path)));
}

/* Does a 200 or a 206 have the content that `expected` describes? */
static bool success_confirms(const struct content_info *offered,
                             const struct content_info *expected, const struct path_info *path)
{
    bool has_lengths = offered->length != LENGTH_UNKNOWN && expected->length != LENGTH_UNKNOWN;
    bool has_same_length = has_lengths && offered->length == expected->length;
    bool has_etags =
        upstream_etag(offered->head).length > 0 && upstream_etag(expected->head).length > 0;
    bool has_same_etag = etags_agree(upstream_etag(offered->head), usable_etag(expected, path));
    if (has_lengths && !has_same_length)
        return false;
    /* The digest in the path identifies the content, but a server may send an error message with
     * status 200. So the length or the ETag must match too. */
    if (path->class == PATH_DIGEST)
        return has_same_length || has_same_etag;
    /* A 200 brings the whole index anyway, so an ETag in it is trusted only for a public copy. */
    if (path->class == PATH_INDEX)
        return has_same_etag && expected->is_public && is_same_resource(offered, expected, path);
    if (expected->has_listed_digest && has_same_length)
        return true;
    if (has_etags)
        return has_same_etag;
    return has_usable_date(expected) && has_same_length &&
           span_equals(head_value(offered->head, FIELD_LAST_MODIFIED),
                       head_value(expected->head, FIELD_LAST_MODIFIED));
}

static bool confirms(const struct upstream_request *upstream, const struct content_info *expected,
                     const struct target *target)
{
    if (!expected || expected->evidence == EVIDENCE_NONE)
        return false;
    struct content_info offered = content_of_reply(upstream, target);
    /* Where both digests are known, they alone decide. */
    if (offered.digest.algorithm && offered.digest.algorithm == expected->digest.algorithm)
        return digests_agree(&offered.digest, &expected->digest);
    return upstream->reply.status == 304 ? not_modified_confirms(&offered, expected, &target->path)
                                         : success_confirms(&offered, expected, &target->path);
}

/* Some servers answer a request without a valid login with a web page and a 200. */
static bool is_login_page(const struct head *reply, const struct path_info *path)
{
    return reply->status / 100 == 2 && head_is_html(reply) && !path->index->may_be_html;
}

enum answer answer_of(const struct upstream_request *upstream, const struct content_info *expected,
                      const struct target *target)
{
    ASSERT(upstream->state != UPSTREAM_AWAITING);
    int status = upstream->reply.status;
    if (!upstream->has_reply) {
        /* Only-if-cached, a block list and our own shortage do not say that the upstream is down.
         */
        bool was_not_allowed =
            upstream->failure.status == 403 || failure_is_shortage(&upstream->failure) ||
            (upstream->next_hop.kind == NEXT_NOBODY && !live_settings()->offline);
        if (was_not_allowed)
            return ANSWER_DENIED;
    }
    if (!upstream->has_reply || status_is_outage(status))
        return upstream->was_redirected ? ANSWER_REDIRECT_FAILED : ANSWER_OUTAGE;
    if ((status != 200 && status != 206 && status != 304) ||
        is_login_page(&upstream->reply, &target->path))
        return ANSWER_DENIED;
    return confirms(upstream, expected, target) ? ANSWER_SAME_CONTENT : ANSWER_NEW_CONTENT;
}

enum denial denial_of(const struct upstream_request *upstream, const struct path_info *path)
{
    int status = upstream->has_reply ? upstream->reply.status : 0;
    if (status == 401 || status == 403 || (status && is_login_page(&upstream->reply, path)))
        return DENIAL_REFUSED;
    if (status == 404 || status == 410)
        return DENIAL_ABSENT;
    return status_is_followed(status) ? DENIAL_REDIRECT : DENIAL_OTHER;
}

bool reply_varies_by_login(const struct head *reply)
{
    struct member_reader reader = head_members(reply, FIELD_VARY);
    for (struct span name; member_next(&reader, &name);)
        if (!span_skip(&name, SPAN("Accept")) && !span_matches(name, SPAN("Origin")))
            return true;
    return false;
}
