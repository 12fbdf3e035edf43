#include "server/registry/client_setup.h"

#include "server/request/context.h"

/* In these, {url} is the registry's here, {place} the same without its scheme, and {host} without
 * its path too. {upstream} and {origin} are the upstream's URL and host, and {moves} is a script
 * for sed that puts {url} in the place of each mirror. */
static const struct {
    const char *title, *commands;
} kinds[REGISTRY_KINDS] = {
    [KIND_APT] = {"for apt",
                  "sudo find /etc/apt -type f \\( -name '*.list' -o -name '*.sources' \\) \\\n"
                  "    -exec sed -i '{moves}' {} +\n"},
    [KIND_RPM] =
        {"for dnf and yum",
         "# In each file of /etc/yum.repos.d, take out metalink and mirrorlist, and have baseurl\n"
         "# begin with {url} in place of {upstream}:\n"
         "sudo sed -i '{moves}' /etc/yum.repos.d/*.repo\n"},
    [KIND_PYPI] = {"for pip and uv", "pip config set global.index-url {url}{simple}/\n"
                                     "pip config set global.trusted-host {host}\n"
                                     "export UV_DEFAULT_INDEX={url}{simple}/\n"},
    [KIND_NPM] = {"for npm, pnpm and Yarn", "npm config set registry {url}/\n"},
    [KIND_OCI] =
        {"for Podman, containerd and Docker",
         "# Podman, CRI-O, Buildah and skopeo\n"
         "sudo mkdir -p /etc/containers/registries.conf.d\n"
         "sudo tee /etc/containers/registries.conf.d/cachectl-{name}.conf <<'END'\n"
         "[[registry]]\nlocation = \"{origin}\"\n[[registry.mirror]]\nlocation = "
         "\"{place}\"\ninsecure = {insecure}\nEND\n"
         "# containerd\n"
         "sudo mkdir -p /etc/containerd/certs.d/{origin}\n"
         "sudo tee /etc/containerd/certs.d/{origin}/hosts.toml <<'END'\n"
         "[host.\"{url}\"]\ncapabilities = [\"pull\", \"resolve\"]\nEND\n"
         "# Docker takes mirrors only of Docker Hub. Add this to /etc/docker/daemon.json:\n"
         "#   \"registry-mirrors\": [\"{url}\"]\n"},
    [KIND_GO] = {"for Go", "go env -w GOPROXY={url},direct\n"},
    [KIND_CARGO] = {"for Cargo",
                    "mkdir -p ~/.cargo && cat >>~/.cargo/config.toml <<'END'\n"
                    "[source.crates-io]\nreplace-with = \"{name}\"\n[source.{name}]\nregistry = "
                    "\"sparse+{url}/\"\nEND\n"},
    [KIND_MAVEN] =
        {"for Maven",
         "# If that file is there, add the mirror to it instead.\n"
         "mkdir -p ~/.m2 && [ ! -e ~/.m2/settings.xml ] && cat >~/.m2/settings.xml <<'END'\n"
         "<settings><mirrors><mirror>\n  <id>{name}</id><mirrorOf>central</mirrorOf>\n  "
         "<url>{url}/</url>\n"
         "</mirror></mirrors></settings>\nEND\n"},
};

static void write_moves(struct buffer *out, const struct registry *registry, struct span url)
{
    /* A signing key's URL may be on the same server, and stays. */
    const char *lines = registry->kind == KIND_RPM ? "/^baseurl/" : "";
    for (size_t i = 0; i < registry->mirror_count; i++) {
        const struct url *mirror = &registry->servers.items[i];
        buffer_printf(out, "%s%ss|", i ? "; " : "", lines);
        url_write_origin(out, mirror);
        buffer_printf(out, "%.*s|%.*s|", SPAN_ARGS(mirror->path), SPAN_ARGS(url));
    }
}

static void write_value(struct buffer *out, struct span name, const struct registry *registry,
                        struct span url)
{
    const struct url *upstream = registry->servers.items;
    struct span place = span_after(url, span_find(url, '/') + strlen("//"));
    bool is_hub = span_matches(upstream->authority.host, SPAN("registry-1.docker.io"));
    if (span_equals(name, SPAN("url"))) {
        buffer_add(out, url);
    } else if (span_equals(name, SPAN("place"))) {
        buffer_add(out, place);
    } else if (span_equals(name, SPAN("host"))) {
        buffer_add(out, span_cut(&place, '/'));
    } else if (span_equals(name, SPAN("name"))) {
        buffer_add_text(out, registry->name);
    } else if (span_equals(name, SPAN("upstream"))) {
        url_write_origin(out, upstream);
        buffer_add(out, upstream->path);
    } else if (span_equals(name, SPAN("moves"))) {
        write_moves(out, registry, url);
    } else if (span_equals(name, SPAN("origin"))) {
        url_write_authority(out,
                            is_hub ? &(struct url){.authority.host = SPAN("docker.io")} : upstream);
    } else if (span_equals(name, SPAN("simple"))) {
        buffer_add_text(
            out, memmem(upstream->path.data, upstream->path.length, "simple", strlen("simple"))
                     ? ""
                     : "/simple");
    } else if (span_equals(name, SPAN("insecure"))) {
        buffer_add_text(out, span_starts_with(url, SPAN("https")) ? "false" : "true");
    } else {
        buffer_printf(out, "{%.*s}", SPAN_ARGS(name));
    }
}

static void add_registry(const struct url *base, const struct registry *registry,
                         struct setup *setup)
{
    const struct registry_config *own = registry->config;
    struct buffer url = {0};
    struct buffer text = {0};
    if (own->listen.count > 0) {
        setup_write_url(&url, base, own->listen.items, own->certificate);
    } else {
        url_write_origin(&url, base);
        buffer_printf(&url, "/%s", registry->name);
    }
    struct span rest = span_from(kinds[registry->kind].commands);
    for (buffer_add(&text, span_cut(&rest, '{')); rest.length > 0;
         buffer_add(&text, span_cut(&rest, '{')))
        write_value(&text, span_cut(&rest, '}'), registry, buffer_span(&url));
    setup_add(setup, registry->name, kinds[registry->kind].title, buffer_span(&text));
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
