#include "server/proxy/instructions.h"

#include "server/config/assets.h"
#include "server/request/context.h"
#include "server/request/feature.h"

static const char page_start[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width\">\n<title>Using this "
    "gateway</title>\n<style>\n"
    ":root { color-scheme: light dark }\n"
    "body { font: 1rem/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 "
    "1rem }\n"
    "h2 { margin: 2rem 0 .5rem; font-size: 1.2rem }\n"
    "small { font-weight: normal; opacity: .7; margin-left: .5rem }\n"
    "pre { background: #8882; border-radius: .4rem; padding: .8rem 1rem; margin: 0; overflow-x: "
    "auto }\n"
    "</style>\n<h1>Using this gateway</h1>\n"
    "<p>It keeps a copy of what it fetches, so the next download is local. "
    "Paste the parts that you need into a shell.</p>\n";

static void add_proxy(struct setup *setup, const char *url, const struct url *base)
{
    struct buffer text = {0};
    buffer_printf(&text, "export http_proxy=%1$s https_proxy=%1$s\n", url);
    buffer_add_text(&text, "export no_proxy=localhost,127.0.0.1");
    if (!span_equals(base->authority.host, SPAN("127.0.0.1")))
        buffer_printf(&text, ",%.*s", SPAN_ARGS(base->authority.host));
    buffer_printf(&text, "\n# A browser takes %s/proxy.pac\n", url);
    if (proxy.config->access.users)
        buffer_add_text(&text, "# It needs a login, as in http://USER:PASSWORD@...\n");
    setup_add(setup, "proxy", "for any program", buffer_span(&text));
    buffer_free(&text);
}

static void add_certificate(struct setup *setup, const char *url)
{
    struct buffer text = {0};
    buffer_printf(&text,
                  "# Debian and Ubuntu; cachectl-https(7) has other systems.\n"
                  "curl -fsS --noproxy '*' %s/ca.crt | sudo tee "
                  "/usr/local/share/ca-certificates/cachectl.crt >/dev/null\n"
                  "sudo update-ca-certificates\n"
                  "export PIP_CERT=/etc/ssl/certs/ca-certificates.crt\n"
                  "export NODE_EXTRA_CA_CERTS=/usr/local/share/ca-certificates/cachectl.crt\n",
                  url);
    setup_add(setup, "certificate", "needed with the proxy, which reads the HTTPS of some hosts",
              buffer_span(&text));
    buffer_free(&text);
}

void instructions_write(struct setup *setup, const struct url *base)
{
    struct buffer url = {0};
    url_write_origin(&url, base);
    buffer_add_text(&setup->text, setup->is_html ? page_start : "");
    FOR_EACH_HOOK (feature, add_setup)
        feature->add_setup(base, setup);
    if (proxy.config->server.listen.count > 0)
        add_proxy(setup, buffer_text(&url), base);
    if (proxy.config->server.listen.count > 0 && proxy.config->assets->certificates.authority)
        add_certificate(setup, buffer_text(&url));
    buffer_free(&url);
}
