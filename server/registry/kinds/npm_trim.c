/* Trims a packument: its "versions", and the "dist-tags" that point into those. */
#include "server/registry/index/json_walk.h"
#include "server/registry/kinds/trim.h"
#include "server/request/scratch.h"

/* Any release counts as newer than any pre-release, since "latest" should name a release. */
static bool is_newer(struct span version, struct span than)
{
    if (span_contains(version, '-') != span_contains(than, '-'))
        return span_contains(than, '-');
    version = span_first(version, span_find(version, '-'));
    than = span_first(than, span_find(than, '-'));
    while (version.length > 0 || than.length > 0) {
        uint64_t own = span_cut_number(&version, '.');
        uint64_t other = span_cut_number(&than, '.');
        if (own != other)
            return own > other;
    }
    return true;
}

/* Writes the object of the stored versions, and returns the newest of them. */
static struct span write_versions(struct trimmer *trimmer, struct span versions, struct buffer *out)
{
    SCRATCH_BUFFER(link);
    struct span newest = SPAN("");
    struct json_item item;
    buffer_add_char(out, '{');
    for (struct span rest = json_contents(versions); json_next_item(&rest, &item);) {
        struct span tarball = json_member_value(json_member_value(item.value, "dist"), "tarball");
        link->length = 0;
        if (!trimmer_count(trimmer, json_unescape(json_contents(tarball), link) &&
                                        trimmer->is_stored(trimmer, buffer_span(link))))
            continue;
        json_add_item(out, item.text);
        newest = newest.length == 0 || is_newer(item.key, newest) ? item.key : newest;
    }
    buffer_add_char(out, '}');
    return newest;
}

/* A tag of a withheld version is left out, except that "latest" moves to `newest`. */
static void write_tags(struct span tags, struct span versions, struct span newest,
                       struct buffer *out)
{
    SCRATCH_BUFFER(text);
    struct json_item tag;
    json_add_item(out, SPAN("\"dist-tags\":{"));
    for (struct span rest = json_contents(tags); json_next_item(&rest, &tag);) {
        text->length = 0;
        buffer_add(text, json_contents(tag.value));
        if (json_member_value(versions, buffer_text(text)).length > 0) {
            json_add_item(out, tag.text);
        } else if (span_equals(tag.key, SPAN("latest"))) {
            json_add_item(out, SPAN("\"latest\":"));
            buffer_printf(out, "\"%.*s\"", SPAN_ARGS(newest));
        }
    }
    buffer_add_char(out, '}');
}

void npm_trim(struct trimmer *trimmer, struct span text, struct buffer *out)
{
    struct buffer versions = {0};
    struct span tags = SPAN("");
    struct span newest = SPAN("");
    struct json_item item;
    buffer_add_char(out, '{');
    for (struct span rest = json_contents(text); json_next_item(&rest, &item);) {
        if (span_equals(item.key, SPAN("dist-tags"))) {
            tags = item.value;
        } else if (span_equals(item.key, SPAN("versions")) && versions.length == 0) {
            newest = write_versions(trimmer, item.value, &versions);
            json_add_item(out, SPAN("\"versions\":"));
            buffer_add(out, buffer_span(&versions));
        } else {
            json_add_item(out, item.text);
        }
    }
    write_tags(tags, buffer_span(&versions), newest, out);
    buffer_add_char(out, '}');
    buffer_free(&versions);
}
