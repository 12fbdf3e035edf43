/* Compares validators, evaluates conditional requests, and updates a stored head from a 304. */
#include "server/http/validators.h"

#include "server/http/date.h"

static bool is_weak(struct span tag)
{
    return span_starts_with(tag, SPAN("W/"));
}

static struct span opaque_part(struct span tag)
{
    return is_weak(tag) ? span_after(tag, 2) : tag;
}

/* Cuts the next entity tag from a list. member_cut() does not fit, because a backslash in a tag
 * escapes nothing. */
static struct span cut_tag(struct span *rest)
{
    *rest = span_trim(*rest);
    struct span opaque = opaque_part(*rest);
    if (!span_skip(&opaque, SPAN("\"")) || !span_contains(opaque, '"'))
        return span_trim(span_cut(rest, ','));
    span_cut(&opaque, '"');
    struct span tag = span_first(*rest, rest->length - opaque.length);
    span_cut(&opaque, ',');
    *rest = opaque;
    return tag;
}

static bool none_match_fails(const struct head *request, struct span stored_tag)
{
    for (size_t i = 0; i < request->field_count; i++) {
        if (request->fields[i].id != FIELD_IF_NONE_MATCH)
            continue;
        for (struct span rest = request->fields[i].value; rest.length > 0;) {
            struct span tag = cut_tag(&rest);
            if (span_equals(tag, SPAN("*")) ||
                (stored_tag.length > 0 && span_equals(opaque_part(tag), opaque_part(stored_tag))))
                return true;
        }
    }
    return false;
}

bool validators_say_not_modified(const struct head *request, const struct head *stored, int64_t now)
{
    if (stored->status < 200 || stored->status > 299)
        return false;
    if (request->present & HAS(IF_NONE_MATCH))
        return none_match_fails(request, head_value(stored, FIELD_ETAG));
    int64_t since;
    int64_t changed;
    return head_count(request, FIELD_IF_MODIFIED_SINCE) == 1 &&
           head_date(request, FIELD_IF_MODIFIED_SINCE, now, &since) &&
           (head_date(stored, FIELD_LAST_MODIFIED, now, &changed) ||
            head_date(stored, FIELD_DATE, now, &changed)) &&
           changed <= since;
}

/* Last-Modified is strong only if it is earlier than Date, because a file can change twice within
 * one second. */
static bool has_strong_date(const struct head *reply, int64_t now, int64_t *changed)
{
    int64_t date;
    return head_date(reply, FIELD_LAST_MODIFIED, now, changed) &&
           head_date(reply, FIELD_DATE, now, &date) && date > *changed;
}

bool validators_allow_range(const struct head *request, const struct head *stored, int64_t now)
{
    struct span condition = head_value(request, FIELD_IF_RANGE);
    if (!condition.data)
        return true;
    int64_t requested;
    int64_t changed;
    if (date_parse(condition, now, &requested))
        return has_strong_date(stored, now, &changed) && requested == changed;
    return condition.length > 0 && !is_weak(condition) &&
           span_equals(condition, head_value(stored, FIELD_ETAG));
}

struct span validators_strong(const struct head *reply, int64_t now)
{
    struct span tag = head_value(reply, FIELD_ETAG);
    int64_t changed;
    if (tag.length > 0)
        return is_weak(tag) ? SPAN("") : tag;
    return has_strong_date(reply, now, &changed) ? head_value(reply, FIELD_LAST_MODIFIED)
                                                 : SPAN("");
}

bool validators_prove_same(const struct head *a, const struct head *b, int64_t now)
{
    struct span validator = validators_strong(a, now);
    return validator.length > 0 && span_equals(validator, validators_strong(b, now)) &&
           span_matches(head_value(a, FIELD_CONTENT_ENCODING),
                        head_value(b, FIELD_CONTENT_ENCODING));
}

bool validators_select(const struct head *update, const struct head *stored, int64_t now)
{
    /* Origins that compress on the fly weaken the tag of a 200 but not of a 304. */
    if (update->present & stored->present & HAS(ETAG))
        return span_equals(opaque_part(head_value(update, FIELD_ETAG)),
                           opaque_part(head_value(stored, FIELD_ETAG)));
    int64_t changed;
    int64_t stored_changed;
    if (head_date(update, FIELD_LAST_MODIFIED, now, &changed) &&
        head_date(stored, FIELD_LAST_MODIFIED, now, &stored_changed))
        return changed == stored_changed;
    return true;
}

static bool repeats(const struct head *reply, const struct head *stored, enum field_id id)
{
    return !(reply->present >> id & 1) ||
           span_equals(head_value(reply, id), head_value(stored, id));
}

bool validators_match_stored(const struct head *reply, const struct head *stored)
{
    return repeats(reply, stored, FIELD_ETAG) && repeats(reply, stored, FIELD_LAST_MODIFIED);
}

bool validators_allow_resume(const struct head *rest, const struct head *stored, int64_t now)
{
    struct span validator = validators_strong(stored, now);
    return validator.length > 0 && span_equals(validator, validators_strong(rest, now)) &&
           repeats(rest, stored, FIELD_CONTENT_ENCODING);
}

void write_conditions(struct buffer *out, const struct head *stored)
{
    if (stored->present & HAS(ETAG))
        write_field(out, SPAN("If-None-Match"), head_value(stored, FIELD_ETAG));
    if (stored->present & HAS(LAST_MODIFIED))
        write_field(out, SPAN("If-Modified-Since"), head_value(stored, FIELD_LAST_MODIFIED));
}

void write_updated_head(struct buffer *out, const struct head *stored, const struct head *update)
{
    /* These fields describe the stored bytes, which do not change. */
    const field_set fixed = HAS(CONTENT_LENGTH) | HAS(CONTENT_ENCODING) | HAS(CONTENT_RANGE) |
                            HAS(CONTENT_MD5) | HAS(CONTENT_DIGEST) | HAS(ETAG);
    /* These fields describe how the older reply arrived, and go even if the update lacks them. */
    const field_set outdated = HAS(DATE) | HAS(AGE) | HAS(VIA) | HAS(CACHE_STATUS);
    write_status_line(out, stored->status, stored->reason);
    for (size_t i = 0; i < stored->field_count; i++) {
        const struct field *field = &stored->fields[i];
        if (field_is_in(field, fixed) ||
            (!field_is_in(field, outdated) && !head_has_name(update, field->name)))
            write_field(out, field->name, field->value);
    }
    write_fields(out, update, fixed);
}
