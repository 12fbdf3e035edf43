/*
 * Fills in the templates of the kinds' setup commands. {url} is the registry's URL on this gateway,
 * {place} is that URL without its scheme, and {host} is without its path too. {insecure} is true if
 * that URL has no TLS. {name} is the section's name, {upstream} is the upstream's URL, and {moves}
 * is a sed script that replaces each mirror with {url}. The kind itself writes any other name.
 */
#include "server/registry/client_setup.h"

#include "server/registry/kinds/kind.h"
#include "server/request/context.h"

static void write_moves(struct buffer *out, const struct registry *registry, struct span url)
{
    const char *lines = kind_of(registry)->setup->sed_address;
    for (size_t i = 0; i < registry->mirror_count; i++) {
        const struct url *mirror = &registry->servers.items[i];
        buffer_printf(out, "%s%ss|", i ? "; " : "", lines ? lines : "");
        url_write_origin(out, mirror);
        buffer_printf(out, "%.*s|%.*s|", SPAN_ARGS(mirror->path), SPAN_ARGS(url));
    }
}

static void write_value(struct buffer *out, struct span name, const struct registry *registry,
                        struct span url)
{
    const struct url *upstream_url = registry->servers.items;
    struct span place = span_after(url, span_find(url, '/') + strlen("//"));
    if (span_equals(name, SPAN("url"))) {
        buffer_add(out, url);
    } else if (span_equals(name, SPAN("place"))) {
        buffer_add(out, place);
    } else if (span_equals(name, SPAN("host"))) {
        buffer_add(out, span_cut(&place, '/'));
    } else if (span_equals(name, SPAN("name"))) {
        buffer_add_text(out, registry->name);
    } else if (span_equals(name, SPAN("upstream"))) {
        url_write_origin(out, upstream_url);
        buffer_add(out, upstream_url->path);
    } else if (span_equals(name, SPAN("moves"))) {
        write_moves(out, registry, url);
    } else if (span_equals(name, SPAN("insecure"))) {
        buffer_add_text(out, span_starts_with(url, SPAN("https")) ? "false" : "true");
    } else if (kind_of(registry)->setup->write_value) {
        kind_of(registry)->setup->write_value(out, name, registry);
    } else {
        buffer_printf(out, "{%.*s}", SPAN_ARGS(name));
    }
}

static void add_registry(const struct url *base, const struct registry *registry,
                         struct setup *setup)
{
    const struct registry_config *section_config = registry->config;
    struct buffer url = {0};
    struct buffer text = {0};
    if (section_config->listen.count > 0) {
        setup_write_url(&url, base, section_config->listen.items, section_config->certificate);
    } else {
        url_write_origin(&url, base);
        buffer_printf(&url, "/%s", registry->name);
    }
    struct span rest = span_from(kind_of(registry)->setup->commands);
    for (buffer_add(&text, span_cut(&rest, '{')); rest.length > 0;
         buffer_add(&text, span_cut(&rest, '{')))
        write_value(&text, span_cut(&rest, '}'), registry, buffer_span(&url));
    setup_add(setup, registry->name, kind_of(registry)->setup->title, buffer_span(&text));
    buffer_free(&url);
    buffer_free(&text);
}

void client_setup_add(const struct url *base, struct setup *setup)
{
    const struct config *config = proxy.config;
    for (size_t i = 0; i < config->registries.count; i++)
        if (config->server.listen.count + config->registries.items[i].config->listen.count > 0)
            add_registry(base, &config->registries.items[i], setup);
}
