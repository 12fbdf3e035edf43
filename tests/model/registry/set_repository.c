/* Makes the members of each version of the signed set, and serves them. */
#include "tests/model/registry/set_repository.h"

#include <string.h>

#include "tests/model/sent_bytes.h"
#include "tests/support/text.h"
#include "tests/support/upstream.h"

static const struct setup *setup;
static uint16_t port;
static _Atomic unsigned newest;
static _Atomic enum health health;

static const char *list_body(unsigned architecture, unsigned version)
{
    return text(setup->set_layout == SET_RPM ? "<metadata of=\"%u\" version=\"%u\"></metadata>\n"
                                             : "Package: app%u\nVersion: %u\n\n",
                architecture, version);
}

/* The path by which the index names a list. */
static const char *list_name(unsigned architecture, unsigned version)
{
    if (setup->set_layout != SET_RPM)
        return text("main/binary-arch%u/Packages", architecture);
    return text("repodata/%s-%s.xml", hex_digest("SHA256", list_body(architecture, version)),
                architecture ? "filelists" : "primary");
}

const char *member_path(enum member member, unsigned version)
{
    bool is_rpm = setup->set_layout == SET_RPM;
    unsigned architecture = member - MEMBER_LIST;
    if (member == MEMBER_INDEX)
        return is_rpm ? "/os/repodata/repomd.xml" : "/os/dists/stable/Release";
    if (member == MEMBER_SIGNATURE)
        return is_rpm ? "/os/repodata/repomd.xml.asc" : "/os/dists/stable/Release.gpg";
    if (setup->set_layout == SET_APT_BY_HASH)
        return text("/os/dists/stable/main/binary-arch%u/by-hash/SHA256/%s", architecture,
                    hex_digest("SHA256", list_body(architecture, version)));
    return text("/os/%s%s", is_rpm ? "" : "dists/stable/", list_name(architecture, version));
}

const char *member_body(enum member member, unsigned version)
{
    bool is_rpm = setup->set_layout == SET_RPM;
    if (member == MEMBER_SIGNATURE)
        return text("signature of version %u\n", version);
    if (member >= MEMBER_LIST)
        return list_body(member - MEMBER_LIST, version);
    const char *lists = "";
    for (unsigned architecture = 0; architecture < ARCHITECTURES; architecture++) {
        const char *body = list_body(architecture, version);
        const char *digest = hex_digest("SHA256", body);
        const char *name = list_name(architecture, version);
        lists = is_rpm ? text("%s<data><checksum type=\"sha256\">%s</checksum><location "
                              "href=\"%s\"/></data>\n",
                              lists, digest, name)
                       : text("%s %s %zu %s\n", lists, digest, strlen(body), name);
    }
    return text(is_rpm ? "<repomd><revision>%u</revision>\n%s</repomd>\n"
                       : "Version: %u\nSHA256:\n%s",
                version, lists);
}

static const char *reply_to(const struct message *request, enum member member, unsigned version)
{
    const char *etag = text("\"version%u\"", version);
    if (health == HEALTH_STORE_DOWN && member >= MEMBER_LIST)
        return reply_with(503, "", "");
    if (setup->habits[0].validator != VALIDATOR_ETAG)
        return reply_with(200, "", member_body(member, version));
    if (strcmp(field(*request, "If-None-Match"), etag) == 0)
        return text("HTTP/1.1 304 Not Modified\r\nETag: %s\r\n\r\n", etag);
    return reply_with(200, text("ETag: %s\r\n", etag), member_body(member, version));
}

static bool send_counted(struct wire *wire, const char *reply)
{
    sent_bytes_begin_reply();
    sent_bytes_add(strlen(strstr(reply, "\r\n\r\n")) - 4);
    return wire_send(wire, reply);
}

static bool serve(struct origin *origin, struct wire *wire, struct message *request)
{
    unsigned version = newest;
    if (health == HEALTH_CLOSES)
        return false;
    if (health != HEALTH_UP && health != HEALTH_STORE_DOWN)
        return send_counted(wire, reply_with(health == HEALTH_503 ? 503 : 429, "", ""));
    for (enum member member = 0; member < MEMBERS; member++)
        if (strstr(request->head, text("GET %s ", member_path(member, version))))
            return send_counted(wire, reply_to(request, member, version));
    return send_counted(wire, reply_with(404, "", ""));
}

void set_repository_open(const struct setup *chosen, struct origin *origin)
{
    setup = chosen;
    port = origin_port(origin);
    origin_handles(origin, serve);
}

const char *set_repository_settings(void)
{
    return text("%1$s.kind = %2$s\n%1$s.upstream = http://127.0.0.1:%3$u\n%1$s.revalidate = 0s\n",
                "registry " SET_SECTION, setup->set_layout == SET_RPM ? "rpm" : "apt", port);
}

void set_repository_begin_round(const struct round *round)
{
    health = round->health;
}

void set_repository_publish(void)
{
    newest++;
}

unsigned set_repository_version(void)
{
    return newest;
}
