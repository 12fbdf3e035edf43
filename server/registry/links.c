/* Resolves a link, and maps it to the address at which the client has reached the gateway. */
#include "server/registry/links.h"

#include "server/http/redirect.h"
#include "server/registry/auth/tokens.h"
#include "server/request/scratch.h"

static bool is_absolute(struct span link)
{
    link = span_cut(&link, '?');
    return span_find(link, ':') < span_find(link, '/') || span_starts_with(link, SPAN("//"));
}

/* Does a relative link from `page` to `url` lead there on this gateway too? Not if it passes
 * through a folder above the server's path. */
static bool works_on_gateway(const struct registry *registry, const struct url *page,
                             struct span link, const struct url *url)
{
    struct target from = target_within(registry, page);
    if (is_absolute(link) || link.data[0] == '/' || !from.registry ||
        from.server != target_within(registry, url).server)
        return false;
    int depth = 0;
    for (size_t i = span_find(from.rest, '?'); i-- > 0;)
        depth += from.rest.data[i] == '/';
    while (link.length > 0)
        depth -= span_equals(span_cut(&link, '/'), SPAN(".."));
    return depth > 0;
}

struct link_context link_context_of(const struct request *request, struct span redirects)
{
    struct url page = redirect_urls_last(redirects, &request->url);
    return (struct link_context){.request = request, .page = page, .base = page};
}

/* The subject is the same however the client escapes the path, and whatever its query. */
static uint64_t subject_of_link(const struct target *target)
{
    SCRATCH_BUFFER(text);
    for (struct span path = span_first(target->rest, span_find(target->rest, '?'));
         path.length > 0;)
        buffer_add_char(text, url_next_decoded(&path));
    return record_subject(buffer_span(text), target->registry->upstream_hash);
}

bool alias_was_issued(const struct target *target)
{
    return record_exists(record_read(RECORD_ALIAS_ISSUED, subject_of_link(target)));
}

/* Is `url` a file that the section is to fetch, though it lies outside the section's servers? */
static bool is_beside_index(const struct link_context *context, const struct url *url)
{
    const struct target *index = &registry_request(context->request)->target;
    return index->path.index->lists_files && index->path.index->format.has_links &&
           (url_same_origin(url, &context->page) || url_same_origin(url, &context->request->url)) &&
           !target_among_all(proxy.config, url).registry &&
           kind_classify(index->registry, url->path).class == PATH_FILE;
}

/* Sets `url` to where `link` leads, or to the alias for that. `url` points into `text`. Records
 * that an alias has been given out. */
static bool resolve(const struct link_context *context, struct span link, struct buffer *text,
                    struct url *url)
{
    SCRATCH_BUFFER(resolved);
    const struct registry_request *state = registry_request(context->request);
    if (!url_resolve(resolved, &context->base, link) || url_parse(buffer_span(resolved), url))
        return false;
    text->length = 0;
    bool needs_alias = !target_within(state->target.registry, url).registry &&
                       is_beside_index(context, url) &&
                       (state->came_to_gateway_address || context->request->client.is_cache);
    if (needs_alias)
        target_write_alias(text, state->target.registry, url);
    else
        buffer_add(text, buffer_span(resolved));
    if (url_parse(buffer_span(text), url))
        return false;
    if (needs_alias) {
        struct target target = {
            .registry = state->target.registry,
            .rest = span_after(url->path, state->target.registry->servers.items->path.length)};
        record_write(RECORD_ALIAS_ISSUED, subject_of_link(&target), NULL);
    }
    return true;
}

struct target link_target(const struct link_context *context, struct span link, struct buffer *text)
{
    struct url url;
    return resolve(context, link, text, &url)
               ? target_within(registry_request(context->request)->target.registry, &url)
               : (struct target){.path = path_ordinary()};
}

bool link_rewrite(const struct link_context *context, struct span link, struct buffer *out)
{
    SCRATCH_BUFFER(resolved);
    SCRATCH_BUFFER(path);
    const struct request *request = context->request;
    const struct registry_request *state = registry_request(request);
    const struct registry *registry = state->target.registry;
    struct span fragment = span_after(link, span_find(link, '#'));
    /* The client takes a relative link to be relative to the URL that it has asked for. */
    bool has_moved = context->page.path.data != request->url.path.data;
    bool has_same_base = context->base.path.data == request->url.path.data;
    struct url url;
    if ((!state->came_to_gateway_address && !has_moved) || link.length == fragment.length ||
        !resolve(context, link, resolved, &url))
        return false;
    struct target target = target_within(registry, &url);
    bool is_alias = target.registry && target_is_alias(&target);

    /* A link that has no final slash must not gain one, since Cargo appends a path to it. */
    url.path.length -= url.path.length == 1 && link.data[link.length - fragment.length - 1] != '/';
    bool is_ours = state->came_to_gateway_address && target_write_mirrored(path, registry, &url);
    if (is_ours && state->link_parameter.length > 0 &&
        !span_includes(url.path, state->link_parameter))
        buffer_printf(path, "%c%.*s", span_contains(url.path, '?') ? '&' : '?',
                      SPAN_ARGS(state->link_parameter));
    bool may_stay_relative = has_same_base && !is_alias && state->link_parameter.length == 0;
    if (is_ours ? may_stay_relative && works_on_gateway(registry, &request->url, link, &url)
                : is_absolute(link))
        return false;
    buffer_add(out, is_ours ? state->base : buffer_span(resolved));
    buffer_add(out, buffer_span(path));
    buffer_add(out, fragment);
    return true;
}

bool head_may_have_link(struct span head)
{
    while (head.length > 0) {
        struct span line = span_cut(&head, '\n');
        int first = line.length > 0 ? ascii_lower(line.data[0]) : 0;
        if ((first == 'l' &&
             (span_skip(&line, SPAN("Location:")) || span_skip(&line, SPAN("Link:")))) ||
            (first == 'c' && span_skip(&line, SPAN("Content-Location:"))) ||
            (first == 'w' && span_skip(&line, SPAN("WWW-Authenticate:"))))
            return true;
    }
    return false;
}

/* Returns the link in a field's value. `data` is NULL if the field has no link. */
static struct span link_in(const struct field *field)
{
    struct span value = field->value;
    if (field_is_in(field, HAS(LOCATION) | HAS(CONTENT_LOCATION)))
        return value;
    if (field->id == FIELD_WWW_AUTHENTICATE)
        return challenge_parameter(value, "realm");
    return span_matches(field->name, SPAN("Link")) && span_skip(&value, SPAN("<"))
               ? span_cut(&value, '>')
               : (struct span){0};
}

void link_write_field(const struct request *request, const struct field *field, struct buffer *out)
{
    struct span link = link_in(field);
    /* A realm may be a mere word. */
    if (!link.data || (field->id == FIELD_WWW_AUTHENTICATE && !is_absolute(link))) {
        write_field(out, field->name, field->value);
        return;
    }
    size_t start = (size_t)(link.data - field->value.data);
    buffer_printf(out, "%.*s: %.*s", SPAN_ARGS(field->name),
                  SPAN_ARGS(span_first(field->value, start)));
    struct link_context context = link_context_of(request, SPAN(""));
    if (!link_rewrite(&context, link, out))
        buffer_add(out, link);
    buffer_printf(out, "%.*s\r\n", SPAN_ARGS(span_after(field->value, start + link.length)));
}
