/* Resolves a link, and maps it to the address at which the client has reached the gateway. */
#include "server/registry/links.h"

#include "server/registry/auth/tokens.h"
#include "server/request/scratch.h"

static bool is_absolute(struct span link)
{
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

bool link_rewrite(const struct request *request, const struct url *base, struct span link,
                  struct buffer *out)
{
    SCRATCH_BUFFER(resolved);
    SCRATCH_BUFFER(path);
    const struct registry_request *state = registry_request(request);
    struct span fragment = span_after(link, span_find(link, '#'));
    struct url url;
    if (!state->came_to_gateway_address || link.length == fragment.length ||
        !url_resolve(resolved, base ? base : &request->url, link) ||
        url_parse(buffer_span(resolved), &url))
        return false;
    /* Cargo adds a path to a server's bare URL. */
    url.path.length -= url.path.length == 1 && link.data[link.length - fragment.length - 1] != '/';
    bool is_ours = target_write_mirrored(path, state->target.registry, &url);
    if (is_ours && state->link_parameter.length > 0 &&
        !span_includes(url.path, state->link_parameter))
        buffer_printf(path, "%c%.*s", span_contains(url.path, '?') ? '&' : '?',
                      SPAN_ARGS(state->link_parameter));
    bool may_stay_relative = !base && state->link_parameter.length == 0;
    if (is_ours ? may_stay_relative &&
                      works_on_gateway(state->target.registry, &request->url, link, &url)
                : is_absolute(link))
        return false;
    buffer_add(out, is_ours ? state->base : buffer_span(resolved));
    buffer_add(out, buffer_span(path));
    buffer_add(out, fragment);
    return true;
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
    if (!link_rewrite(request, NULL, link, out))
        buffer_add(out, link);
    buffer_printf(out, "%.*s\r\n", SPAN_ARGS(span_after(field->value, start + link.length)));
}
