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
    /* Programs expect an IPv6 address in no_proxy without its brackets. */
    char host[HOST_LENGTH_MAX + 1];
    authority_host_text(&base->authority, host);
    buffer_printf(&text,
                  "# These last as long as this shell. To keep them, add them to ~/.profile.\n"
                  "export http_proxy='%1$s' https_proxy='%1$s'\n"
                  "for direct in localhost 127.0.0.1",
                  url);
    if (strcmp(host, "127.0.0.1") != 0)
        buffer_printf(&text, " '%s'", host);
    buffer_printf(&text,
                  "; do\n"
                  "    case ,${no_proxy:-}, in\n"
                  "    *,$direct,*) ;;\n"
                  "    *) no_proxy=${no_proxy:+$no_proxy,}$direct ;;\n"
                  "    esac\n"
                  "done\n"
                  "export no_proxy\n"
                  "# A browser takes %s/proxy.pac\n",
                  url);
    if (proxy.config->access.users)
        buffer_add_text(&text, "# It needs a login, as in http://USER:PASSWORD@...\n");
    setup_add(setup, "proxy", "for any program", buffer_span(&text));
    buffer_free(&text);
}

/* Chromium does not read the system's store. Since version 146 its own is under ~/.local/share,
 * unless the earlier one exists. Every version reads that earlier one, so it is the one to make on
 * a machine that has neither. */
static const char trust_certificate[] =
    "if [ -d /etc/pki/ca-trust/source/anchors ]; then\n"
    "    echo \"$certificate\" |\n"
    "        $sudo tee /etc/pki/ca-trust/source/anchors/cachectl.crt >/dev/null\n"
    "    $sudo update-ca-trust\n"
    "elif [ -d /usr/local/share/ca-certificates ]; then\n"
    "    echo \"$certificate\" |\n"
    "        $sudo tee /usr/local/share/ca-certificates/cachectl.crt >/dev/null\n"
    "    PATH=$PATH:/usr/sbin\n"
    "    $sudo update-ca-certificates\n"
    "else\n"
    "    echo 'No store of certificates was found. See cachectl-https(7).' >&2\n"
    "    exit 1\n"
    "fi\n"
    "# Chromium and Chrome. certutil is in libnss3-tools or nss-tools.\n"
    "if command -v certutil >/dev/null; then\n"
    "    store=${XDG_DATA_HOME:-$HOME/.local/share}/pki/nssdb\n"
    "    [ -d \"$store\" ] && [ ! -d \"$HOME/.pki/nssdb\" ] || store=$HOME/.pki/nssdb\n"
    "    mkdir -p \"$store\"\n"
    "    [ -f \"$store/cert9.db\" ] || certutil -d \"sql:$store\" -N --empty-password\n"
    "    certutil -d \"sql:$store\" -D -n cachectl 2>/dev/null || true\n"
    "    echo \"$certificate\" | certutil -d \"sql:$store\" -A -a -t C,, -n cachectl\n"
    "fi\n";

/* These programs bring their own lists of authorities. All but Node.js then trust only the file
 * that they are given, so it must be the system's whole bundle. */
static const char export_bundle[] =
    "# For uv, Poetry, pip and Node.js. To keep these, add them to ~/.profile.\n"
    "for bundle in /etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem \\\n"
    "    /etc/ssl/certs/ca-certificates.crt; do\n"
    "    [ -f $bundle ] || continue\n"
    "    export SSL_CERT_FILE=$bundle REQUESTS_CA_BUNDLE=$bundle PIP_CERT=$bundle\n"
    "    export NODE_EXTRA_CA_CERTS=$bundle\n"
    "    break\n"
    "done\n";

/* The certificate is a part of the commands, so they need no download that could be forged. */
static void add_certificate(struct setup *setup)
{
    struct buffer text = {0};
    buffer_printf(
        &text, SETUP_SUBSHELL_START SETUP_FIND_SUDO "certificate='%s'\n%s" SETUP_SUBSHELL_END "%s",
        proxy.config->assets->certificates.authority, trust_certificate, export_bundle);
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
        add_certificate(setup);
    buffer_free(&url);
}
