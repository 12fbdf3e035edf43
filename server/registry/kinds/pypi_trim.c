/* Trims a project's page, in HTML or JSON. A file's metadata is offered only if that is stored too,
 * since pip fails without what it has been offered. */
#include "server/io/memory.h"
#include "server/registry/index/json_walk.h"
#include "server/registry/index/reader.h"
#include "server/registry/kinds/trim.h"
#include "server/request/scratch.h"

static bool has_metadata(struct trimmer *trimmer, struct span link)
{
    SCRATCH_BUFFER(text);
    link = span_cut(&link, '#');
    buffer_printf(text, "%.*s.metadata", SPAN_ARGS(link));
    return trimmer->is_stored(trimmer, buffer_span(text));
}

static void write_json_file(struct trimmer *trimmer, struct span file, struct buffer *out)
{
    SCRATCH_BUFFER(link);
    struct json_item item;
    if (!trimmer_count(trimmer,
                       json_unescape(json_contents(json_member_value(file, "url")), link) &&
                           trimmer->is_stored(trimmer, buffer_span(link))))
        return;
    bool offers_metadata = has_metadata(trimmer, buffer_span(link));
    json_add_item(out, SPAN("{"));
    for (struct span rest = json_contents(file); json_next_item(&rest, &item);) {
        if (offers_metadata || !span_includes(item.key, SPAN("-metadata")) ||
            span_equals(item.value, SPAN("false")))
            json_add_item(out, item.text);
        else
            trimmer->withheld++;
    }
    buffer_add_char(out, '}');
}

static void trim_json(struct trimmer *trimmer, struct span text, struct buffer *out)
{
    struct json_item item;
    struct json_item file;
    buffer_add_char(out, '{');
    for (struct span rest = json_contents(text); json_next_item(&rest, &item);) {
        if (!span_equals(item.key, SPAN("files"))) {
            json_add_item(out, item.text);
            continue;
        }
        json_add_item(out, SPAN("\"files\":["));
        for (struct span files = json_contents(item.value); json_next_item(&files, &file);)
            write_json_file(trimmer, file.value, out);
        buffer_add_char(out, ']');
    }
    buffer_add_char(out, '}');
}

struct html_trimmer {
    struct index_reader reader;
    struct trimmer *trimmer;
    bool is_in_withheld_link;
    size_t link_start; /* in the output, where that link's text begins */
};

/* Writes the tag with a prefix before the name of each attribute that offers metadata. */
static void hide_metadata(struct trimmer *trimmer, struct markup_tag *tag)
{
    for (struct span rest = tag->text; rest.length > 0; rest = span_after(rest, 1)) {
        if (span_starts_with(rest, SPAN("data-core-metadata")) ||
            span_starts_with(rest, SPAN("data-dist-info-metadata"))) {
            buffer_add(tag->out, SPAN("data-unstored-"));
            trimmer->withheld++;
        }
        buffer_add_char(tag->out, rest.data[0]);
    }
    tag->was_passed_on = true;
}

static void trim_tag(struct index_reader *reader, struct markup_tag *tag)
{
    struct html_trimmer *html = CONTAINER_OF(reader, struct html_trimmer, reader);
    struct trimmer *trimmer = html->trimmer;
    struct span link = markup_attribute(tag, "href");
    if (span_matches(tag->name, SPAN("/a")) && html->is_in_withheld_link) {
        tag->out->length = html->link_start;
        tag->was_passed_on = true;
        html->is_in_withheld_link = false;
    } else if (span_matches(tag->name, SPAN("a")) && link.data) {
        html->is_in_withheld_link = !trimmer_count(trimmer, trimmer->is_stored(trimmer, link));
        html->link_start = tag->out->length;
        tag->was_passed_on = html->is_in_withheld_link;
        if (!html->is_in_withheld_link && !has_metadata(trimmer, link))
            hide_metadata(trimmer, tag);
    }
}

void pypi_trim(struct trimmer *trimmer, struct span text, struct buffer *out)
{
    static const struct index_format format = {.read_tag = trim_tag, .has_links = true};
    if (json_contents(text).length > 0) {
        trim_json(trimmer, text, out);
        return;
    }
    struct html_trimmer html = {.reader.format = &format, .trimmer = trimmer};
    index_read(&html.reader, text, out);
    index_end(&html.reader, out);
    index_close(&html.reader);
}
