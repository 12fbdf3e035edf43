#include "server/registry/proxy_login.h"

#include "server/registry/tokens.h"

const struct registry *proxy_login_registry(void)
{
    const struct registry *found = NULL;
    for (size_t i = 0; i < proxy.config->registries.count; i++) {
        const struct registry *registry = &proxy.config->registries.items[i];
        if (registry->kind == KIND_OCI && found)
            return NULL;
        found = registry->kind == KIND_OCI ? registry : found;
    }
    return found;
}

bool proxy_login_can_meet(const struct head *reply)
{
    struct span realm = challenge_parameter(head_value(reply, FIELD_WWW_AUTHENTICATE), "realm");
    struct url url;
    if (reply->status != 401 || !(reply->present & HAS(WWW_AUTHENTICATE)))
        return false;
    return !realm.data ||
           (!url_parse(realm, &url) && target_place(proxy_login_registry(), 1, &url).registry);
}

/* Like span_skip(), for a text that may be percent-encoded. */
static bool skip_decoded(struct span *text, const char *prefix)
{
    struct span rest = *text;
    for (; *prefix; prefix++)
        if (rest.length == 0 || url_next_decoded(&rest) != *prefix)
            return false;
    *text = rest;
    return true;
}

static bool is_single_word(struct span repository)
{
    while (repository.length > 0)
        if (url_next_decoded(&repository) == '/')
            return false;
    return true;
}

static void write_parameter(struct buffer *out, struct span pair, const char *name, bool is_hub)
{
    struct span rest = pair;
    bool names_one = skip_decoded(&rest, "scope=repository:") || skip_decoded(&rest, "from=");
    struct span start = span_first(pair, pair.length - rest.length);
    if (names_one && skip_decoded(&rest, name) && skip_decoded(&rest, "/"))
        buffer_printf(out, "%.*s%s%.*s", SPAN_ARGS(start),
                      is_hub && is_single_word(rest) ? "library%2F" : "", SPAN_ARGS(rest));
    else
        buffer_add(out, pair);
}

void proxy_login_write_path(struct buffer *out, struct span path, const char *name, bool is_hub)
{
    buffer_add(out, span_cut(&path, '?'));
    for (char joint = '?'; path.length > 0; joint = '&') {
        buffer_add_char(out, joint);
        write_parameter(out, span_cut(&path, '&'), name, is_hub);
    }
}
