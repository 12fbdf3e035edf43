/*
 * Trims a crate's index, which has one version on each line, oldest first. A version is withheld by
 * marking it as yanked, so that lock files which name it still work.
 *
 * Cargo resolves the dependencies of every platform, but downloads only its own. So a series of
 * compatible versions that is older than the newest stored version, and has none stored, stays.
 */
#include "server/registry/index/json_walk.h"
#include "server/registry/kinds/trim.h"
#include "server/request/scratch.h"

static struct span text_of(struct span object, const char *key)
{
    return json_contents(json_member_value(object, key));
}

/* Writes the folders that a crate's index lies in, such as "de/mo". */
static void write_prefix(struct buffer *out, struct span name)
{
    if (name.length < 3)
        buffer_printf(out, "%zu", name.length);
    else if (name.length == 3)
        buffer_printf(out, "3/%c", name.data[0]);
    else
        buffer_printf(out, "%.2s/%.2s", name.data, name.data + 2);
}

/* Fills in the "dl" template of config.json. */
static void write_download_link(struct buffer *out, struct span config_text, struct span line)
{
    SCRATCH_BUFFER(template);
    SCRATCH_BUFFER(lower_name);
    json_unescape(text_of(config_text, "dl"), template);
    if (!span_contains(buffer_span(template), '{'))
        buffer_add(template, SPAN("/{crate}/{version}/download"));
    buffer_add_lower(lower_name, text_of(line, "name"));
    for (struct span rest = buffer_span(template); rest.length > 0;) {
        buffer_add(out, span_cut(&rest, '{'));
        struct span marker = span_cut(&rest, '}');
        if (span_equals(marker, SPAN("crate")))
            buffer_add(out, text_of(line, "name"));
        else if (span_equals(marker, SPAN("version")))
            buffer_add(out, text_of(line, "vers"));
        else if (span_equals(marker, SPAN("sha256-checksum")))
            buffer_add(out, text_of(line, "cksum"));
        else if (span_equals(marker, SPAN("prefix")))
            write_prefix(out, text_of(line, "name"));
        else if (span_equals(marker, SPAN("lowerprefix")))
            write_prefix(out, buffer_span(lower_name));
    }
}

static bool is_stored(struct trimmer *trimmer, struct span line)
{
    SCRATCH_BUFFER(link);
    write_download_link(link, trimmer->config_text, line);
    return trimmer->is_stored(trimmer, buffer_span(link));
}

/* Versions are compatible if they agree up to their first number that is not 0. Writes that start,
 * between spaces. */
static void write_series(struct buffer *out, struct span line)
{
    struct span version = text_of(line, "vers");
    buffer_add_char(out, ' ');
    while (span_skip(&version, SPAN("0.")))
        buffer_add(out, SPAN("0."));
    buffer_add(out, span_cut(&version, '.'));
    buffer_add_char(out, ' ');
}

static void write_as_yanked(struct buffer *out, struct span line)
{
    struct json_item item;
    buffer_add_char(out, '{');
    for (struct span rest = json_contents(line); json_next_item(&rest, &item);)
        if (!span_equals(item.key, SPAN("yanked")))
            json_add_item(out, item.text);
    json_add_item(out, SPAN("\"yanked\":true}"));
}

void cargo_trim(struct trimmer *trimmer, struct span text, struct buffer *out)
{
    SCRATCH_BUFFER(stored_series);
    SCRATCH_BUFFER(series);
    const char *last_stored = text.data;
    for (struct span rest = text; rest.length > 0;) {
        struct span line = span_cut(&rest, '\n');
        if (is_stored(trimmer, line)) {
            write_series(stored_series, line);
            last_stored = line.data;
            trimmer->kept++;
        }
    }
    while (text.length > 0) {
        struct span line = span_cut(&text, '\n');
        series->length = 0;
        write_series(series, line);
        bool could_be_chosen = text_of(line, "vers").length > 0 &&
                               !span_equals(json_member_value(line, "yanked"), SPAN("true")) &&
                               (line.data > last_stored ||
                                span_includes(buffer_span(stored_series), buffer_span(series)));
        if (could_be_chosen && !is_stored(trimmer, line)) {
            write_as_yanked(out, line);
            trimmer->withheld++;
        } else {
            buffer_add(out, line);
        }
        buffer_add_char(out, '\n');
    }
}
