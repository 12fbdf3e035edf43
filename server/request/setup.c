#include "server/request/setup.h"

#include "server/io/address.h"

static void add_escaped(struct buffer *out, struct span text)
{
    for (size_t i = 0; i < text.length; i++)
        buffer_printf(out, strchr("<>&\"'", text.data[i]) ? "&#%d;" : "%c", text.data[i]);
}

void setup_add(struct setup *setup, const char *name, const char *title, struct span commands)
{
    struct buffer *out = &setup->text;
    if (setup->only && strcasecmp(setup->only, name) != 0)
        return;
    if (!setup->is_html) {
        buffer_printf(out, "%s## %s: %s\n%.*s", setup->parts++ ? "\n" : "", name, title,
                      SPAN_ARGS(commands));
        return;
    }
    buffer_printf(out, "<h2 id=\"%1$s\">%1$s <small>", name);
    add_escaped(out, span_from(title));
    buffer_add(out, SPAN("</small></h2>\n<pre>"));
    add_escaped(out, commands);
    buffer_add(out, SPAN("</pre>\n"));
    setup->parts++;
}

void setup_write_url(struct buffer *out, const struct url *base, const struct endpoint *endpoint,
                     bool is_secure)
{
    char host[ADDRESS_HOST_SIZE];
    bool is_wildcard = address_is_wildcard(&endpoint->address);
    url_write_origin(
        out, &(struct url){.secure = is_secure,
                           .authority = {.host = is_wildcard ? base->authority.host
                                                             : span_from(address_format_host(
                                                                   endpoint->address, host)),
                                         .port = endpoint->port}});
}
