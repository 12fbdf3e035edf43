#include "tests/support/registry_rig.h"

const char *registry_settings(uint16_t upstream_port, const char *settings)
{
    const char *upstream_line = text("registry r.upstream = http://127.0.0.1:%u\n", upstream_port);
    return text("%sregistry r.kind = %s", strstr(settings, "r.upstream") ? "" : upstream_line,
                settings);
}

int registry_set_up(void **state)
{
    const char *settings = *state;
    *state = NULL;
    rig_set_up(state);
    struct rig *rig = *state;
    upstream_open(rig->origin, daemon_path(&rig->daemon, "upstream"));
    if (settings)
        rig_start(rig, registry_settings(rig->daemon.origin_port, settings));
    return 0;
}

const char *registry_url(const struct daemon *daemon)
{
    return text("http://127.0.0.1:%u/r", daemon->forward_port);
}

struct message mirror_ask(const struct daemon *daemon, const char *method, const char *path,
                          const char *fields)
{
    struct wire *wire = wire_connect(daemon->forward_port);
    const char *host = text("Host: 127.0.0.1:%u\r\n", daemon->forward_port);
    wire_send(wire, text("%s /r%s HTTP/1.1\r\n%s%s\r\n", method, path,
                         strstr(fields, "Host:") ? "" : host, fields));
    struct message reply = strcmp(method, "HEAD") ? wire_read_reply(wire) : wire_read_head(wire);
    wire_close(wire);
    return reply;
}

const char *put_layer(const char *repository, const char *body)
{
    const char *path = text("/v2/%s/blobs/sha256:%s", repository, hex_digest("SHA256", body));
    upstream_put(path, "", body);
    return path;
}

const char *put_manifest(const char *repository, const char *tag, const char *body)
{
    const char *digest = hex_digest("SHA256", body);
    const char *path = text("/v2/%s/manifests/sha256:%s", repository, digest);
    const char *fields = text("Content-Type: application/vnd.oci.image.manifest.v1+json\r\n"
                              "Docker-Content-Digest: sha256:%s\r\n",
                              digest);
    upstream_put(path, fields, body);
    upstream_put(text("/v2/%s/manifests/%s", repository, tag), fields, body);
    return path;
}

const char *link_to(const char *url, const char *body)
{
    return text("<a href=\"%s#sha256=%s\">demo</a>", url, hex_digest("SHA256", body));
}
