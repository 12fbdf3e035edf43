/* Gives each registry its part of `cachectl setup`. The kinds write the commands. */
#include "server/registry/client_setup.h"

#include "server/registry/kinds/kind.h"
#include "server/request/context.h"

static void add_registry(const struct url *base, const struct registry *registry,
                         struct setup *setup)
{
    const struct registry_config *section_config = registry->config;
    const struct setup_template *template = kind_of(registry)->setup;
    struct setup_script script = {.registry = registry};
    struct buffer url = {0};
    if (section_config->listen.count > 0) {
        setup_write_url(&url, base, section_config->listen.items, section_config->certificate);
    } else {
        url_write_origin(&url, base);
        buffer_printf(&url, "/%s", registry->name);
    }
    if (!url_parse(buffer_span(&url), &script.url)) {
        setup_print(&script, SETUP_SUBSHELL_START);
        template->write(&script);
        setup_print(&script, SETUP_SUBSHELL_END);
        setup_add(setup, registry->name, template->title, buffer_span(&script.text));
    }
    buffer_free(&url);
    buffer_free(&script.text);
}

void client_setup_add(const struct url *base, struct setup *setup)
{
    const struct config *config = proxy.config;
    for (size_t i = 0; i < config->registries.count; i++)
        if (config->server.listen.count + config->registries.items[i].config->listen.count > 0)
            add_registry(base, &config->registries.items[i], setup);
}
