#include "server/config/list_forms.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "server/io/address.h"
#include "shm/text/words.h"

#define BLANKS " \t"

static bool skip_prefix(char **text, const char *prefix)
{
    bool found = strncasecmp(*text, prefix, strlen(prefix)) == 0;
    *text += found ? strlen(prefix) : 0;
    return found;
}

/* `words` has a space before and after each. */
static bool is_among(const char *word, const char *words)
{
    size_t length = strlen(word);
    for (const char *at = words; length > 0 && (at = strcasestr(at + 1, word));)
        if (at[-1] == ' ' && at[length] == ' ')
            return true;
    return false;
}

/* Returns "" past the last one. */
static char *next_word(char **rest, const char *separators)
{
    for (char *word; *rest && (word = text_next_cell(rest, separators));)
        if (*word)
            return word;
    static char none[1];
    return none;
}

/* A name of one label covers a whole top-level domain, so only a line of its own may give one. */
static bool has_two_labels(const char *word)
{
    const char *dot = *word ? strpbrk(word + 1, ".:") : NULL;
    return dot && dot[1];
}

static bool is_address(const char *word)
{
    return address_parse(word, &(struct in6_addr){0}) || (strstr(word, "::") && strchr(word, '%'));
}

/* A date, a price or a rank is none, though a lenient reader takes 1.5 for an address. */
static bool looks_like_host(const char *word)
{
    size_t numeric = strspn(word, "0123456789.:-+ ");
    return has_two_labels(word) && !strchr(word, ' ') &&
           (is_address(word) || word[numeric] != '\0');
}

static bool add(struct list_reader *reader, char *word, enum listing listing)
{
    if (skip_prefix(&word, "http://") || skip_prefix(&word, "https://")) {
        char *slash = strchr(word, '/');
        if (slash && slash[1])
            return false;
        word[strcspn(word, "/")] = '\0';
    }
    if (!skip_prefix(&word, "*."))
        skip_prefix(&word, ".");
    return reader->add(reader, word, listing) && (reader->has_entries = true);
}

/* ||host^ and @@||host^. Any other option narrows a rule to some requests. */
static bool read_adblock(struct list_reader *reader, char *line)
{
    bool is_exception = skip_prefix(&line, "@@");
    enum listing listing = is_exception ? EXCEPTED_ALWAYS : LISTED;
    char *pattern = strsep(&line, "$");
    for (const char *option; (option = strsep(&line, ","));) {
        if (!is_exception && strcasecmp(option, "badfilter") == 0)
            listing = WITHDRAWN;
        else if (!is_among(option, " important all document doc "))
            return false;
        else if (strcasecmp(option, "important") == 0 && listing != WITHDRAWN)
            listing = is_exception ? OVERRULED : LISTED_ALWAYS;
    }
    if (!skip_prefix(&pattern, "||"))
        return false;
    char *end = pattern + strcspn(pattern, "^/");
    bool is_whole = *end ? is_among(end, " ^ ^| / ") : has_two_labels(pattern) && end[-1] != '.';
    *end = '\0';
    return is_whole && add(reader, pattern, listing);
}

/* What follows "address=/": domains that each end in a slash, and where they lead. */
static bool read_dnsmasq(struct list_reader *reader, char *line, bool names_server)
{
    char *target = strrchr(line, '/');
    if (!target || (names_server && target[1] && target[1] != '#'))
        return false;
    enum listing listing = names_server && target[1] ? EXCEPTED : LISTED;
    bool taken = true;
    *target = '\0';
    for (char *domain; (domain = strsep(&line, "/"));)
        taken &= add(reader, domain, listing);
    return taken;
}

static bool read_unbound_zone(struct list_reader *reader, char *line)
{
    char *zone = next_word(&line, BLANKS);
    bool passes = is_among(next_word(&line, BLANKS),
                           " transparent typetransparent always_transparent inform nodefault ");
    return add(reader, zone, passes ? EXCEPTED : LISTED);
}

static bool read_unbound_data(struct list_reader *reader, char *line)
{
    char *record = text_unquote(line);
    return add(reader, next_word(&record, BLANKS), LISTED);
}

static bool is_of_this_site(char *address)
{
    static const char *const starts[] = {"0", "10.", "127.", "172.", "192.168.", "255.", "f", "::"};
    for (size_t i = 0; i < sizeof starts / sizeof *starts; i++)
        if (skip_prefix(&address, starts[i]))
            return true;
    return false;
}

/* Such a list begins with the lines that every hosts file has. A far address with no name that is
 * a domain is an entry with a remark. */
static bool read_hosts(struct list_reader *reader, char *address, char *names)
{
    bool taken = true;
    bool has_domain = false;
    for (char *name; *(name = next_word(&names, BLANKS ",;")); has_domain |= has_two_labels(name))
        if (has_two_labels(name) && !is_among(name, " localhost.localdomain 0.0.0.0 "))
            taken &= add(reader, name, LISTED);
    return has_domain || is_of_this_site(address) ? taken : add(reader, address, LISTED);
}

static bool take_ipv4(const char **text, uint32_t *address)
{
    char word[INET_ADDRSTRLEN + 1];
    struct in_addr parsed = {0};
    size_t length = strspn(*text, "0123456789.");
    snprintf(word, sizeof word, "%.*s", (int)length, *text);
    bool is_one = inet_pton(AF_INET, word, &parsed) == 1;
    *address = ntohl(parsed.s_addr);
    *text += length;
    return is_one;
}

/* FIRST - LAST, FIRST MASK, or FIRST LAST PREFIX. Two addresses alone are two entries. */
static bool parse_range(const char *line, uint32_t *first, uint32_t *last)
{
    if (!take_ipv4(&line, first))
        return false;
    bool has_dash = line[strspn(line, BLANKS)] == '-';
    line += strspn(line, BLANKS "-/,;");
    if (!take_ipv4(&line, last))
        return false;
    bool is_mask = *last >> 24 == UINT8_MAX && (~*last & (~*last + 1)) == 0;
    line += strspn(line, BLANKS ",;");
    size_t digits = strspn(line, "0123456789");
    *last = is_mask ? *first | ~*last : *last;
    return *first > 0 && *first <= *last &&
           (is_mask || has_dash || (digits > 0 && line[digits] != '.'));
}

static bool add_range(struct list_reader *reader, uint64_t first, uint64_t last)
{
    bool taken = true;
    for (unsigned bits = 0; first <= last; first += UINT64_C(1) << bits, bits = 0) {
        char address[INET_ADDRSTRLEN];
        char network[INET_ADDRSTRLEN + 12];
        while (!(first >> bits & 1) && first + (UINT64_C(2) << bits) - 1 <= last)
            bits++;
        inet_ntop(AF_INET, &(struct in_addr){htonl((uint32_t)first)}, address, sizeof address);
        snprintf(network, sizeof network, "%s/%u", address, 32 - bits);
        taken &= add(reader, network, LISTED);
    }
    return taken;
}

/* PREFIX.D.C.B.A.rpz-ip is the network A.B.C.D/PREFIX. */
static bool add_rpz_network(struct list_reader *reader, char *owner, enum listing listing)
{
    const char *labels[6];
    char network[64];
    for (size_t i = 0; i < sizeof labels / sizeof *labels; i++)
        labels[i] = next_word(&owner, ".");
    snprintf(network, sizeof network, "%.4s.%.4s.%.4s.%.4s/%.4s", labels[4], labels[3], labels[2],
             labels[1], labels[0]);
    return strcasecmp(labels[5], "rpz-ip") == 0 && add(reader, network, listing);
}

/* A record of a response policy zone. Its owner may be written in full. */
static bool read_policy(struct list_reader *reader, char *owner, const char *action)
{
    enum listing listing = strstr(action, "rpz-passthru") ? EXCEPTED : LISTED;
    char *zone = owner + strlen(owner) - strnlen(reader->zone, strlen(owner));
    if (strcasecmp(zone, reader->zone) == 0)
        *zone = '\0';
    return strcasestr(owner, ".rpz-") ? add_rpz_network(reader, owner, listing)
                                      : add(reader, owner, listing);
}

static void note_zone(struct list_reader *reader, const char *line)
{
    bool is_origin = strncasecmp(line, "$ORIGIN", strlen("$ORIGIN")) == 0;
    const char *name =
        is_origin ? line + strlen("$ORIGIN") + strspn(line + strlen("$ORIGIN"), BLANKS) : line;
    size_t length = strcspn(name, BLANKS);
    if (length > 1 && name[length - 1] == '.' && (is_origin || strstr(line, "SOA")))
        snprintf(reader->zone, sizeof reader->zone, ".%.*s", (int)length, name);
}

enum {
    CELLS_MAX = 1024
};

static size_t split(char *line, const char *separators, char *cells[static CELLS_MAX])
{
    size_t count = 0;
    while (line && count < CELLS_MAX)
        cells[count++] = text_next_cell(&line, separators);
    return line ? 0 : count;
}

/* A row that holds a host is no row of titles, whatever else it holds. */
static bool read_titles(struct list_reader *reader, char *const *cells, size_t count)
{
    static const char *const best_first[] = {
        " domain domains domain_name host hosts hostname host_name fqdn ",
        " url site website indicator ioc ioc_value ", " ip ip_address address network cidr "};
    for (size_t i = 0; i < count; i++) {
        if (reader->has_entries || looks_like_host(cells[i]))
            return false;
        for (char *space; (space = strpbrk(cells[i], " -")) && !has_two_labels(cells[i]);)
            *space = '_';
    }
    for (size_t rank = 0; rank < sizeof best_first / sizeof *best_first; rank++)
        for (size_t i = 0; i < count && !reader->column; i++)
            reader->column = is_among(cells[i], best_first[rank]) ? i + 1 : 0;
    return reader->column != 0 || (count == 1 && strcmp(cells[0], "Name") == 0);
}

/* With no titles, a row of nothing but hosts lists them all. Any other is about its first. */
static bool read_cells(struct list_reader *reader, char *const *cells, size_t count)
{
    size_t hosts = 0;
    size_t filled = 0;
    for (size_t i = 0; i < count; i++) {
        hosts += looks_like_host(cells[i]);
        filled += *cells[i] != '\0';
    }
    bool taken = hosts > 0;
    for (size_t i = 0; i < count; i++) {
        if (!looks_like_host(cells[i]))
            continue;
        taken &= add(reader, cells[i], LISTED);
        if (hosts < filled)
            break;
    }
    return taken;
}

static bool read_row(struct list_reader *reader, char *line)
{
    char *cells[CELLS_MAX];
    size_t count = split(line, strpbrk(line, ",;\t") ? ",;\t" : " ", cells);
    size_t filled = 0;
    for (size_t i = 0; i < count; i++)
        filled += *cells[i] != '\0';
    if ((!reader->column && read_titles(reader, cells, count)) || (count > 0 && filled == 0))
        return true;
    if (count == 1)
        return add(reader, cells[0], LISTED);
    if (!reader->column)
        return read_cells(reader, cells, count);
    return reader->column <= count && has_two_labels(cells[reader->column - 1]) &&
           add(reader, cells[reader->column - 1], LISTED);
}

/* A line with blanks: hosts(5), a response policy zone, or else prose unless it begins as a row. */
static bool read_words(struct list_reader *reader, char *line)
{
    char first[256] = "";
    size_t length = strcspn(line, BLANKS ",;");
    memcpy(first, line, length < sizeof first ? length : 0);
    char *rest = line + length + strspn(line + length, BLANKS ",;");
    const char *alias = strstr(rest, "CNAME");
    bool is_sink = is_among(first, " 0.0.0.0 127.0.0.1 :: ::1 0 ");
    if (alias && line[length] != ',')
        return read_policy(reader, first, alias);
    bool names_follow = strchr(BLANKS, line[length]) && *rest && !strchr("0123456789", *rest);
    if (*rest &&
        (reader->column ? is_sink && line[length] == ' '
                        : is_sink || (is_address(first) && names_follow && !strstr(rest, "::"))))
        return read_hosts(reader, first, rest);
    if (length > 0 && line[length - 1] == ':' && !is_address(first)) /* License: ... */
        return false;
    bool is_prose = line[length] == ' ' && !strpbrk(line, ",;\t") && !has_two_labels(first) &&
                    first[strspn(first, "0123456789")];
    return !(is_prose && (reader->has_entries || strchr(line, '.'))) && read_row(reader, line);
}

/* news.example##.banner hides a part of a page. */
static bool styles_a_page(const char *line)
{
    const char *mark = line + strcspn(line, "#" BLANKS);
    return (mark[0] == '#' && mark[1] && strchr("#@?$%", mark[1])) || strstr(line, "$$");
}

/* In an Adblock list, only a plain domain is not a piece of a URL. */
static bool is_piece_of_url(char *line)
{
    skip_prefix(&line, "*.");
    return !has_two_labels(line) || strchr("./-_?&=", *line) || strchr(line, '*') ||
           line[strlen(line) - 1] == '.';
}

bool list_read_line(struct list_reader *reader, char *line)
{
    line = *line == '"' && strchr(line + 1, '"') == line + strlen(line) - 1 ? text_unquote(line)
                                                                            : line;
    reader->is_adblock |=
        skip_prefix(&(char *){line}, "[Adblock") || skip_prefix(&(char *){line}, "! Title");
    if (*line == '!' || *line == '#' || skip_prefix(&(char *){line}, "[Adblock"))
        return true;
    note_zone(reader, line);
    if (styles_a_page(line))
        return false;
    line = text_uncomment(line);
    if (skip_prefix(&line, "address=/") || skip_prefix(&line, "local=/"))
        return read_dnsmasq(reader, line, false);
    if (skip_prefix(&line, "server=/"))
        return read_dnsmasq(reader, line, true);
    line[strcspn(line, "#")] = '\0';
    if (*line == '\0' || strcmp(line, "server:") == 0)
        return true;
    if (skip_prefix(&line, "local-zone:"))
        return read_unbound_zone(reader, line);
    if (skip_prefix(&line, "local-data:"))
        return read_unbound_data(reader, line);
    if (*line == '|' || *line == '@' || strpbrk(line, "^$") == line + strcspn(line, "^$,;" BLANKS))
        return read_adblock(reader, line);
    uint32_t first;
    uint32_t last;
    if (parse_range(line, &first, &last))
        return add_range(reader, first, last);
    return !(reader->is_adblock && is_piece_of_url(line)) && read_words(reader, line);
}
