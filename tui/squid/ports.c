/* http_port. */
#include <arpa/inet.h>
#include <netdb.h>
#include <string.h>
#include <unistd.h>

#include "shm/text/units.h"
#include "tui/squid/state.h"

/* The server refuses an address that this machine lacks. Port 0 takes nobody's place. */
static bool is_ours(const char *host)
{
    struct addrinfo *found;
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM};
    if (getaddrinfo(host, "0", &hints, &found) != 0)
        return false;
    int fd = socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool is_bound = fd >= 0 && bind(fd, found->ai_addr, found->ai_addrlen) == 0;
    if (fd >= 0)
        close(fd);
    freeaddrinfo(found);
    return is_bound;
}

/* Returns the line's address as cachectl.conf has it, or NULL. */
static const char *address_of(struct import *import, struct squid_line *line)
{
    char *host = scratch_printf("%s", squid_word(line, 0));
    char *colon = strrchr(host, ':');
    const char *digits = colon ? colon + 1 : host;
    uint64_t port;
    if (strchr(digits, ',') || !parse_count(digits, &port) || port == 0 || port > UINT16_MAX) {
        squid_add_note(line, "not carried over: expected PORT or ADDRESS:PORT");
        return NULL;
    }
    if (!colon)
        return scratch_printf("%s:%s", is_ours("::") ? "[::]" : "0.0.0.0", digits);
    *colon = '\0';
    bool is_ipv6 = *host == '[' && colon[-1] == ']';
    const char *bare = is_ipv6 ? scratch_printf("%.*s", (int)(colon - host - 2), host + 1)
                       : is_among(host, "localhost") ? "127.0.0.1"
                                                     : host;
    struct in6_addr parsed;
    if (inet_pton(is_ipv6 ? AF_INET6 : AF_INET, bare, &parsed) == 1 && is_ours(bare))
        return scratch_printf("%s:%s", is_ipv6 ? host : bare, digits);
    squid_add_note(line,
                   "that is not an address of this machine, so 127.0.0.1 stands in for it; put "
                   "the right one in [server]");
    output_comment(
        &import->output, PART_SERVER,
        scratch_printf("127.0.0.1 stands in for %s, which is not an address of this machine.",
                       squid_printable(squid_word(line, 0))));
    return scratch_printf("127.0.0.1:%s", digits);
}

/* Returns why a port with this option cannot be carried over, or NULL. */
static const char *obstacle(const char *option)
{
    if (is_among(option, "accel vhost vport") || after_prefix(option, "defaultsite=") ||
        after_prefix(option, "vport="))
        return "not carried over: for a reverse proxy, add a [site] with its listen, host and "
               "origin";
    if (is_among(option, "tproxy"))
        return "not carried over: redirect the traffic with NAT instead, to intercept in [server]";
    if (is_among(option, "require-proxy-header"))
        return "not carried over: cachectl does not speak the PROXY protocol";
    return NULL;
}

static bool check_options(struct squid_line *line)
{
    for (size_t i = 1; i < line->words.count; i++) {
        if (obstacle(line->words.items[i])) {
            squid_add_note(line, obstacle(line->words.items[i]));
            return false;
        }
    }
    for (size_t i = 1; i < line->words.count; i++)
        if (!is_among(line->words.items[i], "intercept transparent"))
            squid_add_note(line, strings_have(line->words, "ssl-bump")
                                     ? "HTTPS is tunnelled, so paths within it are not checked; to "
                                       "inspect some hosts, see cachectl-https(7)"
                                     : "the port is carried over, but not its options");
    return true;
}

void import_ports(struct import *import)
{
    struct strings addresses = {0};
    struct squid_lines lines = import_take(import, "http_port https_port", false);
    for (size_t i = 0; i < lines.count; i++) {
        struct squid_line *line = lines.items[i];
        if (is_among(line->name, "https_port")) {
            squid_add_note(line,
                           "not carried over: see certificate in [site] for a reverse proxy, and "
                           "intercept_tls in [server]");
            continue;
        }
        const char *address = check_options(line) ? address_of(import, line) : NULL;
        if (!address)
            continue;
        if (strings_have(addresses, address) ||
            strings_have(import->intercept_addresses, address)) {
            squid_add_note(line, "not carried over: an earlier line has that address");
        } else if (strings_have(line->words, "intercept") ||
                   strings_have(line->words, "transparent")) {
            APPEND(&import->intercepts, line);
            APPEND(&import->intercept_addresses, address);
        } else {
            APPEND(&addresses, address);
        }
    }
    if (addresses.count > 0)
        output_list(&import->output, PART_SERVER, "listen", addresses);
    else if (lines.count > 0)
        import->only_other_ports = lines.items[0];
}
