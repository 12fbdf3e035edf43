/* Trims an artifact's maven-metadata.xml. */
#include "server/registry/kinds/trim.h"
#include "server/request/scratch.h"

/* An element without attributes or children of its own name. The spans point into the text. */
struct element {
    struct span before, contents, after;
    bool is_found;
};

static struct element find_element(struct span text, const char *name)
{
    SCRATCH_BUFFER(tag);
    buffer_printf(tag, "<%s>", name);
    const char *start = memmem(text.data, text.length, tag->data, tag->length);
    struct span rest =
        start ? span_after(text, (size_t)(start - text.data) + tag->length) : SPAN("");
    tag->length = 0;
    buffer_printf(tag, "</%s>", name);
    const char *end = memmem(rest.data, rest.length, tag->data, tag->length);
    if (!end)
        return (struct element){.before = text, .contents = SPAN(""), .after = SPAN("")};
    size_t length = (size_t)(end - rest.data);
    return (struct element){.before = span_first(text, (size_t)(start - text.data)),
                            .contents = span_first(rest, length),
                            .after = span_after(rest, length + tag->length),
                            .is_found = true};
}

static bool has_file(struct trimmer *trimmer, struct span version, const char *extension)
{
    SCRATCH_BUFFER(link);
    struct span artifact = trimmer->package;
    while (span_contains(artifact, '/'))
        span_cut(&artifact, '/');
    buffer_printf(link, "./%.*s/%.*s-%.*s.%s", SPAN_ARGS(version), SPAN_ARGS(artifact),
                  SPAN_ARGS(version), extension);
    return trimmer->is_stored(trimmer, buffer_span(link));
}

/* Writes the versions that have a stored POM, and a stored file with `extension`, and returns the
 * last of them. Snapshots name their files otherwise, so they all stay. */
static struct span write_versions(struct trimmer *trimmer, struct span versions,
                                  const char *extension, struct buffer *out)
{
    struct span last = SPAN("");
    out->length = trimmer->kept = trimmer->withheld = 0;
    for (struct element each; (each = find_element(versions, "version")).is_found;
         versions = each.after) {
        struct span version = span_trim(each.contents);
        bool is_snapshot = span_includes(version, SPAN("-SNAPSHOT"));
        if (!is_snapshot && !trimmer_count(trimmer, has_file(trimmer, version, "pom") &&
                                                        has_file(trimmer, version, extension)))
            continue;
        buffer_printf(out, "<version>%.*s</version>", SPAN_ARGS(version));
        last = is_snapshot ? last : version;
    }
    return last;
}

/* Rewrites `text` with other contents for the element `name`, if it has that element. */
static void replace_element(struct buffer *text, const char *name, struct span contents)
{
    struct element element = find_element(buffer_span(text), name);
    struct buffer result = {0};
    if (!element.is_found)
        return;
    buffer_add(&result, element.before);
    buffer_printf(&result, "<%s>%.*s</%s>", name, SPAN_ARGS(contents), name);
    buffer_add(&result, element.after);
    buffer_free(text);
    *text = result;
}

void maven_trim(struct trimmer *trimmer, struct span text, struct buffer *out)
{
    SCRATCH_BUFFER(kept);
    struct span versions = find_element(text, "versions").contents;
    /* Maven fetches the POMs of versions that it never uses, so a stored POM does not show that the
     * jar is stored. POMs count only if no jar is stored. */
    struct span newest = write_versions(trimmer, versions, "jar", kept);
    if (trimmer->kept == 0)
        newest = write_versions(trimmer, versions, "pom", kept);
    buffer_add(out, text);
    replace_element(out, "versions", buffer_span(kept));
    replace_element(out, "latest", newest);
    replace_element(out, "release", newest);
}
