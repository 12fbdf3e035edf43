/* Fills in and escapes the values in the kinds' setup commands. */
#include "server/registry/kinds/setup_template.h"

void setup_print(struct setup_script *script, const char *commands)
{
    struct buffer *out = &script->text;
    for (struct span rest = span_from(commands); rest.length > 0;) {
        if (span_skip(&rest, SPAN("{name}"))) {
            buffer_add_text(out, script->registry->name);
        } else if (span_skip(&rest, SPAN("{url}"))) {
            url_write_origin(out, &script->url);
            buffer_add(out, script->url.path);
        } else if (span_skip(&rest, SPAN("{authority}"))) {
            url_write_authority(out, &script->url);
        } else if (span_skip(&rest, SPAN("{path}"))) {
            buffer_add(out, script->url.path);
        } else if (span_skip(&rest, SPAN("{host}"))) {
            buffer_add_lower(out, script->url.authority.host);
        } else {
            buffer_add_char(out, *rest.data);
            rest = span_after(rest, 1);
        }
    }
}

void setup_print_pattern(struct setup_script *script, struct span text)
{
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        if (byte <= ' ' || byte > '~' || byte == '\'' || byte == '#')
            buffer_printf(&script->text, "\\x%02x", byte);
        else
            buffer_printf(&script->text, strchr("\\^$.[]|()*+?{}", byte) ? "\\%c" : "%c", byte);
    }
}

void setup_print_upstream_patterns(struct setup_script *script)
{
    const struct url *servers = script->registry->servers.items;
    for (size_t i = 0; i < script->registry->mirror_count; i++) {
        /* A server may be listed once for each scheme. */
        if (i > 0 && span_matches(servers[i].authority.host, servers[i - 1].authority.host) &&
            servers[i].authority.port == servers[i - 1].authority.port &&
            span_equals(servers[i].path, servers[i - 1].path))
            continue;
        struct buffer place = {0};
        url_write_authority(&place, &servers[i]);
        buffer_add(&place, servers[i].path);
        buffer_add_text(&script->text, i > 0 ? "|" : "");
        setup_print_pattern(script, buffer_span(&place));
        buffer_free(&place);
    }
}
