/* cache_peer, and which requests go round it. */
#include <arpa/inet.h>
#include <string.h>

#include "shm/text/units.h"
#include "tui/squid/state.h"

#define PLAIN "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."

static bool is_host_name(const char *text)
{
    size_t length = strlen(text);
    return length > 0 && length <= UINT8_MAX && strspn(text, PLAIN) == length && *text != '.' &&
           !strstr(text, "..");
}

/* Squid's own %XX is kept. */
static const char *login_for_url(const char *login)
{
    struct strings parts = {0};
    for (; *login; login++)
        APPEND(&parts,
               scratch_printf(strchr(PLAIN ":%", *login) ? "%c" : "%%%02X", (unsigned char)*login));
    return scratch_printf("%s@", strings_join(parts, ""));
}

/* Returns NULL if the line names no proxy. */
static const char *parent_url(struct squid_line *line)
{
    const char *host = squid_word(line, 0);
    struct in6_addr address;
    bool is_ipv6 = inet_pton(AF_INET6, host, &address) == 1;
    uint64_t port;
    if (!(is_ipv6 || is_host_name(host)) || !parse_count(squid_word(line, 2), &port) || port == 0 ||
        port > UINT16_MAX)
        return NULL;
    const char *scheme = "http";
    const char *login = "";
    for (size_t i = 4; i < line->words.count; i++) {
        const char *option = line->words.items[i];
        const char *credentials = after_prefix(option, "login=");
        if (credentials && strchr(credentials, ':') && *credentials != '*' &&
            !after_prefix(credentials, "NEGOTIATE"))
            login = login_for_url(credentials);
        else if (credentials)
            squid_add_note(
                line,
                "its login is not carried over: cachectl can only send a fixed USER:PASSWORD");
        else if (is_among(option, "tls ssl"))
            scheme = "https";
        else if (!is_among(option, "default no-query no-digest no-netdb-exchange") &&
                 !after_prefix(option, "name="))
            squid_add_note(line, scratch_printf("the option %.*s is not carried over",
                                                (int)strcspn(option, "="), option));
    }
    return scratch_printf(is_ipv6 ? "%s://%s[%s]:%u" : "%s://%s%s:%u", scheme, login, host,
                          (unsigned)port);
}

static struct squid_line *choose_parent(struct import *import, const char **url)
{
    struct squid_line *chosen = NULL;
    struct squid_lines lines = import_take(import, "cache_peer", false);
    for (size_t i = 0; i < lines.count; i++) {
        struct squid_line *line = lines.items[i];
        if (strings_have(line->words, "originserver"))
            squid_add_note(line,
                           "not carried over: for a reverse proxy, add a [site] with this server "
                           "as its origin");
        else if (!is_among(squid_word(line, 1), "parent"))
            squid_add_note(
                line,
                "not carried over: to share objects with other caches, see cachectl-cluster(7)");
        else if (chosen)
            squid_add_note(line, "not carried over: cachectl has only one parent");
        else if ((*url = parent_url(line)))
            chosen = line;
        else
            squid_add_note(line, "not carried over: expected HOST parent PORT ICP-PORT");
    }
    return chosen;
}

/* One of the three lists that choose between the parent and the origin. */
struct routing {
    const char *name;
    size_t action;             /* which word it is */
    const char *direct_action; /* the one that lets a request go round the parent */
};

struct routes {
    struct strings direct;
    bool is_all_direct, is_parent_forced;
};

static void add_direct_domains(struct routes *routes, struct squid_line *line,
                               const struct acl *acl)
{
    struct strings earlier = routes->direct;
    for (size_t i = 0; i < acl->surely.domains.count; i++) {
        const char *domain = acl->surely.domains.items[i];
        if (!is_host_name(domain + (*domain == '.'))) {
            squid_add_note(line, scratch_printf("%s still goes through the parent", domain));
            continue;
        }
        if (*domain != '.' && strspn(domain, "0123456789.") < strlen(domain))
            squid_add_note(line, "names beneath these hosts are now reached directly too");
        if (!strings_have(earlier, domain + (*domain == '.')))
            APPEND(&routes->direct, domain + (*domain == '.'));
    }
}

static void read_routing(struct import *import, struct routing routing, struct routes *routes)
{
    struct squid_lines lines = import_take(import, routing.name, false);
    bool is_shadowed = false;
    for (size_t i = 0; i < lines.count; i++) {
        struct squid_line *line = lines.items[i];
        const struct acl *acl = line->words.count == routing.action + 2
                                    ? acl_find(&import->acls, squid_word(line, routing.action + 1))
                                    : NULL;
        bool is_for_all = acl && is_among(acl->name, "all");
        if (!is_among(squid_word(line, routing.action), routing.direct_action)) {
            is_shadowed = true;
            routes->is_parent_forced |= is_for_all && is_among(routing.name, "never_direct");
            if (!is_for_all)
                squid_add_note(
                    line,
                    "every request goes through the parent, unless parent_except names its domain");
        } else if (!is_shadowed && acl && acl->type == ACL_DOMAIN) {
            add_direct_domains(routes, line, acl);
        } else if (!is_shadowed && is_for_all && is_among(routing.name, "always_direct")) {
            routes->is_all_direct = true;
        } else {
            squid_add_note(line,
                           "not carried over: these requests go through the parent; list domains "
                           "in parent_except");
        }
    }
}

void import_parent(struct import *import)
{
    static const struct routing routings[] = {{"always_direct", 0, "allow"},
                                              {"never_direct", 0, "deny"},
                                              {"cache_peer_access", 1, "deny"}};
    const char *url = NULL;
    struct squid_line *line = choose_parent(import, &url);
    struct routes routes = {0};
    for (size_t i = 0; line && i < sizeof routings / sizeof *routings; i++)
        read_routing(import, routings[i], &routes);
    if (line && routes.is_all_direct)
        squid_add_note(line, "not carried over: always_direct sends every request round it");
    if (!line || routes.is_all_direct)
        return;
    if (!routes.is_parent_forced)
        squid_add_note(line, "while the parent is down, requests now fail rather than go round it");
    output_set(&import->output, PART_SERVER, "parent", url);
    if (routes.direct.count > 0)
        output_list(&import->output, PART_SERVER, "parent_except", routes.direct);
}
