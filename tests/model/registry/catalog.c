/* The URL and the bytes of each name, for each kind of registry. */
#include "tests/model/registry/catalog.h"

#include <string.h>

#include "tests/model/registry/logins.h"
#include "tests/support/base64.h"
#include "tests/support/text.h"
#include "tests/support/upstream.h"

static const struct setup *setup;
static uint16_t ports[SERVERS];
static char urls[NAMES][HOPS][192];
/* Bodies are made once, since a client compares a reply with every content of its name. */
static const char *bodies[NAMES][CONTENTS];

size_t name_number(struct name name)
{
    size_t package = (name.section * PACKAGES + name.package) * 2 + name.is_old;
    return ((package * ITEMS + name.item) * VERSIONS + name.version) * 2 + name.is_foreign;
}

struct name name_numbered(size_t number)
{
    unsigned package = (unsigned)number / 2 / VERSIONS / ITEMS;
    return (struct name){.section = package / 2 / PACKAGES,
                         .package = package / 2 % PACKAGES,
                         .is_old = package % 2,
                         .item = number / 2 / VERSIONS % ITEMS,
                         .version = (unsigned)number / 2 % VERSIONS,
                         .is_foreign = number % 2};
}

/* The layer of version 0 is a base layer, which every repository has. */
static bool is_base_layer(struct name name)
{
    return name_habits(name)->kind == KIND_OCI && name.item != ITEM_MANIFEST && name.version == 0;
}

bool name_exists(const struct setup *chosen, struct name name)
{
    const struct habits *habits = &chosen->habits[name.section];
    bool is_image = habits->kind == KIND_OCI;
    bool is_plain = name.version == 0 && !name.is_foreign;
    switch (name.item) {
    case ITEM_INDEX:
        return is_plain;
    case ITEM_TAG_LIST:
        return is_plain && is_image;
    case ITEM_FILE:
        return !name.is_foreign || (is_image && name.version > 0);
    case ITEM_MANIFEST:
        return is_image;
    case ITEM_UNLISTED:
        return is_plain && !name.is_old && habits->kind != KIND_PYPI;
    case ITEM_KEY:
        return is_image && !name.is_old && !name.is_foreign &&
               (name.version > 0 || name.package == 0);
    default:
        return is_plain && !name.is_old && habits->wants_tokens;
    }
}

static bool sections_share_files_folder(void)
{
    return setup->layout == LAYOUT_SHARED_HOST && setup->habits[0].has_files_host &&
           setup->habits[0].kind == setup->habits[1].kind;
}

/* Both sections have packages of the same names, unless one folder holds the files of both. */
static const char *name_package(struct name name)
{
    return text("%s%u%s", name.is_old ? "old" : "app", name.package,
                name.section == 1 && sections_share_files_folder() ? "b" : "");
}

const struct habits *name_habits(struct name name)
{
    return &setup->habits[name.section];
}

bool name_is_tag(struct name name)
{
    return name.item == ITEM_INDEX && name_habits(name)->kind == KIND_OCI;
}

bool name_is_manifest(struct name name)
{
    return name_is_tag(name) || name.item == ITEM_MANIFEST;
}

static unsigned owning_package(struct name name)
{
    return (name.package + name.is_foreign) % PACKAGES;
}

bool names_share_bytes(struct name one, struct name other)
{
    return one.section == other.section && one.item == other.item && one.version == other.version &&
           (is_base_layer(one) || owning_package(one) == owning_package(other));
}

const char *server_host(enum server server)
{
    static const char *const hosts[SERVERS] = {
        "up0.test",     "up1.test",   "auth0.test", "auth1.test",   "files.test",
        "backend.test", "store.test", "third.test", "mirror0.test", "mirror1.test"};
    return hosts[server];
}

uint16_t server_port(enum server server)
{
    return ports[server];
}

const char *server_origin(enum server server)
{
    return text("%s://%s:%u", setup->tls ? "https" : "http", server_host(server), ports[server]);
}

enum server section_server(unsigned section)
{
    return SERVER_UPSTREAM + (setup->layout == LAYOUT_SHARED_HOST ? 0 : section);
}

static const char *section_root(unsigned section)
{
    return text("%s%s", server_origin(section_server(section)),
                setup->layout == LAYOUT_SHARED_HOST ? text("/s%u", section) : "");
}

const char *section_upstream(unsigned section)
{
    return text("%s%s", section_root(section),
                setup->habits[section].kind == KIND_PYPI ? "/simple" : "");
}

const char *section_mirror(unsigned section)
{
    return server_origin(SERVER_MIRROR + section);
}

/* The URL that the paths of a section's files are under. */
static const char *files_root(unsigned section)
{
    const struct habits *habits = &setup->habits[section];
    if (habits->has_files_host)
        return text("%s/files/s%u", server_origin(SERVER_FILES), section);
    bool is_beside = habits->kind == KIND_PYPI && setup->layout != LAYOUT_LINKED;
    return is_beside ? text("%s/files", section_root(section)) : section_upstream(section);
}

const char *section_files(unsigned section)
{
    const struct habits *habits = setup->habits;
    const char *own = files_root(section);
    if (habits[section].has_token_host)
        own = server_origin(SERVER_TOKENS + section);
    else if (sections_share_files_folder())
        own = text("%s/files", server_origin(SERVER_FILES));
    else if (strcmp(own, section_upstream(section)) == 0 || habits[section].links == LINKS_BESIDE)
        own = "";
    if (setup->layout != LAYOUT_LINKED || section == 1)
        return own;
    return text("%s%s%s", own, *own ? ", " : "", section_upstream(1));
}

enum server name_server(struct name name, enum hop hop)
{
    const struct habits *habits = name_habits(name);
    if (hop_is_at_store(hop))
        return SERVER_STORE;
    if (hop == HOP_FORWARDED && habits->forwarding == FORWARD_TO_BACKEND)
        return SERVER_BACKEND;
    if (name.item == ITEM_FILE && habits->has_files_host && hop != HOP_LOGIN_PAGE)
        return SERVER_FILES;
    if (name.item == ITEM_TOKEN && habits->has_token_host)
        return SERVER_TOKENS + name.section;
    return section_server(name.section);
}

static const char *file_body(struct name name)
{
    unsigned seed =
        is_base_layer(name)
            ? 0
            : 1 + (name.section * PACKAGES + owning_package(name)) * VERSIONS + name.version;
    return pattern(seed, 0, seed % 4 == 2 ? 40000 : 500 + seed);
}

static const char *manifest_body(struct name name)
{
    name.item = ITEM_FILE;
    return text("{\"schemaVersion\":2,\"annotations\":{\"of\":\"s%u/app%u:%u\"},"
                "\"layers\":[{\"digest\":\"sha256:%s\"}]}",
                name.section, owning_package(name), name.version,
                hex_digest("SHA256", file_body(name)));
}

static const char *image_path(struct name name)
{
    const char *repository = text("/v2/team/%s", name_package(name));
    switch (name.item) {
    case ITEM_INDEX:
        return text("%s/manifests/latest", repository);
    case ITEM_TAG_LIST:
        return text("%s/tags/list", repository);
    case ITEM_FILE:
        return text("%s/blobs/sha256:%s", repository, hex_digest("SHA256", file_body(name)));
    case ITEM_MANIFEST:
        return text("%s/manifests/sha256:%s", repository,
                    hex_digest("SHA256", manifest_body(name)));
    case ITEM_UNLISTED:
        return text("%s/_trust/targets.json", repository);
    case ITEM_KEY:
        return text("/v2/blobs/sha256:%s", hex_digest("SHA256", file_body(name)));
    default:
        return text("/token?service=registry&scope=repository:team/%s:pull", name_package(name));
    }
}

static const char *path_of(struct name name)
{
    const char *package = name_package(name);
    enum kind kind = name_habits(name)->kind;
    if (kind == KIND_OCI)
        return image_path(name);
    if (name.item == ITEM_UNLISTED)
        return text("/-/package/%s/dist-tags", package);
    if (name.item == ITEM_INDEX)
        return text("/%s%s", package, kind == KIND_PYPI ? "/" : "");
    return kind == KIND_NPM ? text("/%1$s/-/%1$s-1.%2$u.0.tgz", package, name.version)
                            : text("/%1$s/%1$s-1.%2$u.0-py3-none-any.whl", package, name.version);
}

static const char *make_url(struct name name, enum hop hop)
{
    enum server server = name_server(name, hop);
    const char *root = name.item == ITEM_FILE    ? files_root(name.section)
                       : name.item == ITEM_TOKEN ? server_origin(server)
                                                 : section_upstream(name.section);
    if (hop == HOP_LOGIN_PAGE)
        return text("%s/users/sign_in", section_root(name.section));
    if (hop_is_at_store(hop))
        return text("%s/blobs/%s?signature=%zu-%u", server_origin(server),
                    hex_digest("SHA256", file_body(name)), name_number(name), hop);
    if (server == SERVER_BACKEND && name_habits(name)->backend_wants_tokens)
        return text("%s/v2/s%u%s", server_origin(server), name.section,
                    strchr(path_of(name) + 1, '/'));
    if (server == SERVER_BACKEND)
        return text("%s/s%u%s", server_origin(server), name.section, path_of(name));
    return text("%s%s%s", root, hop == HOP_FORWARDED ? "/real" : "", path_of(name));
}

const char *name_url(struct name name, enum hop hop)
{
    return urls[name_number(name)][hop];
}

bool catalog_find(enum server server, const char *target, struct name *name, enum hop *hop)
{
    if (server >= SERVER_MIRROR)
        server = section_server(server - SERVER_MIRROR);
    /* Only a signature matters in a query. A token is the same for every scope. */
    size_t length = server == SERVER_STORE ? strlen(target) : strcspn(target, "?");
    const char *url = text("%s%.*s", server_origin(server), (int)length, target);
    length = strlen(url);
    for (size_t i = 0; i < (size_t)NAMES * HOPS; i++) {
        const char *known = urls[i / HOPS][i % HOPS];
        if (*known && strncmp(known, url, length) == 0 &&
            (!known[length] || (known[length] == '?' && server != SERVER_STORE))) {
            *name = name_numbered(i / HOPS);
            *hop = i % HOPS;
            return true;
        }
    }
    return false;
}

/* One entry of a packument or a project's page, which gives `file` the digest of `body`. */
static const char *index_entry(struct name file, unsigned major, const char *body)
{
    const char *url = name_url(file, HOP_FIRST);
    const char *file_name = strrchr(url, '/') + 1;
    if (name_habits(file)->links == LINKS_SIGNED)
        url = text("%s" SIGNATURE_QUERY "%0*d", url, SIGNATURE_DIGITS, 0);
    if (name_habits(file)->kind == KIND_PYPI)
        return text("<a href=\"%s#sha256=%s\">%s</a>", url, hex_digest("SHA256", body), file_name);
    return text("\"%1$u.%2$u.0\":{\"version\":\"%1$u.%2$u.0\",\"dist\":{\"tarball\":\"%3$s\","
                "\"integrity\":\"sha512-%4$s\"}}",
                major, file.version, url, base64_digest("SHA512", body));
}

/* On a page, the line of an entry that is left out stays, empty. */
static const char *add_entry(struct name index, const char *entries, const char *entry,
                             const char *trimmed)
{
    bool is_kept = !trimmed || strstr(trimmed, entry);
    if (name_habits(index)->kind == KIND_PYPI)
        return text("%s%s\n", entries, is_kept ? entry : "");
    return is_kept ? text("%s%s%s", entries, *entries ? "," : "", entry) : entries;
}

/* Unless `trimmed` is NULL, the index has only those of its entries that are in that text. */
static const char *package_index(struct name name, unsigned content, const char *trimmed)
{
    const char *entries = "";
    for (unsigned version = 0; version <= content / LOGINS; version++) {
        struct name file = name_in_package(name, ITEM_FILE, version);
        file.is_old = false;
        entries = add_entry(name, entries, index_entry(file, 1, file_body(file)), trimmed);
        file.package = 0;
        if (name_habits(name)->lists_wrong_digests && name.package == 2)
            entries = add_entry(name, entries, index_entry(file, 2, "another body"), trimmed);
    }
    if (name_habits(name)->kind == KIND_PYPI)
        return text("<html><body><h1>view %u</h1>\n%s</body></html>\n", content % LOGINS, entries);
    return text(
        "{\"name\":\"app%u\",\"description\":\"view %u\",\"versions\":{%s},\"dist-tags\":{}}",
        name.package, content % LOGINS, entries);
}

static const char *make_body(struct name name, unsigned content)
{
    if (name_is_tag(name))
        name.version = content / LOGINS;
    if (name_is_manifest(name))
        return manifest_body(name);
    if (name.item == ITEM_FILE || name.item == ITEM_KEY)
        return file_body(name);
    if (name.item == ITEM_INDEX)
        return package_index(name, content, NULL);
    if (name.item == ITEM_TOKEN)
        return text("{\"token\":\"%s\",\"expires_in\":300}",
                    login_token(name.section, content % LOGINS));
    return text("{\"name\":\"s%u/app%u\",\"tags\":[\"1.%u.0\",\"view-%u\"]}", name.section,
                name.package, content / LOGINS, content % LOGINS);
}

const char *name_body(struct name name, unsigned content)
{
    return bodies[name_number(name)][content];
}

bool name_has_trimmed_body(struct name name, unsigned content, const char *body)
{
    return name.item == ITEM_INDEX && !name_is_tag(name) &&
           strstr(body, text("view %u", content % LOGINS)) && strstr(body, "sha") &&
           strcmp(body, package_index(name, content, body)) == 0;
}

const char *name_content_type(struct name name)
{
    if (name_is_manifest(name))
        return "application/vnd.oci.image.manifest.v1+json";
    if (name.item == ITEM_FILE)
        return "application/octet-stream";
    return name_habits(name)->kind == KIND_PYPI ? "text/html" : "application/json";
}

const char *name_accept(struct name name, enum accept accept)
{
    static const char *const other_types[] = {
        [KIND_OCI] = "application/vnd.docker.distribution.manifest.v2+json",
        [KIND_NPM] = "application/vnd.npm.install-v1+json",
        [KIND_PYPI] = "application/vnd.pypi.simple.v1+json"};
    const char *type = name_content_type(name);
    if (accept == ACCEPT_ANYTHING)
        return "*/*";
    if (accept == ACCEPT_OTHER_LIST)
        return text("%s, %s", other_types[name_habits(name)->kind], type);
    if (!name_is_tag(name))
        return type;
    return text("%s, application/vnd.oci.image.index.v1+json, "
                "application/vnd.docker.distribution.manifest.v2+json, "
                "application/vnd.docker.distribution.manifest.list.v2+json",
                type);
}

void catalog_open(const struct setup *chosen, const uint16_t chosen_ports[static SERVERS])
{
    setup = chosen;
    memcpy(ports, chosen_ports, sizeof ports);
    for (size_t number = 0; number < NAMES; number++) {
        struct name name = name_numbered(number);
        for (enum hop hop = 0; hop < HOPS && name_exists(setup, name); hop++)
            if (!hop_is_at_store(hop) || name.item == ITEM_FILE)
                snprintf(urls[number][hop], sizeof urls[number][hop], "%s", make_url(name, hop));
    }
    for (size_t number = 0; number < NAMES; number++) {
        struct name name = name_numbered(number);
        bool has_one_body = name_is_file(name) || name.item == ITEM_KEY;
        for (unsigned content = 0; content < CONTENTS && name_exists(setup, name); content++)
            bodies[number][content] =
                has_one_body && content > 0 ? bodies[number][0] : strdup(make_body(name, content));
    }
}
