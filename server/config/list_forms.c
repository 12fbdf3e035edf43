/* Recognises the format of each line of a host list: plain domains, hosts(5), Adblock, dnsmasq,
 * Unbound, response policy zones (RPZ), address ranges and tables. Lists are often concatenated, so
 * the format may change from line to line. A read function returns false if its line is skipped. */
#include "server/config/list_forms.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "server/config/list_words.h"
#include "shm/base/array.h"
#include "shm/text/words.h"

#define BLANKS " \t"

static bool skip_prefix(char **text, const char *prefix)
{
    bool found = strncasecmp(*text, prefix, strlen(prefix)) == 0;
    *text += found ? strlen(prefix) : 0;
    return found;
}

/* Returns the next word, or "" after the last. */
static char *next_word(char **rest, const char *separators)
{
    for (char *word; *rest && (word = text_next_cell(rest, separators));)
        if (*word)
            return word;
    static char none[1];
    return none;
}

static bool add(struct list_reader *reader, char *word, enum listing listing)
{
    bool is_url = skip_prefix(&word, "http://") || skip_prefix(&word, "https://");
    char *slash = strchr(word, '/');
    if (slash && !slash[1] && (is_url || word_has_two_labels(word)))
        *slash = '\0';
    else if (slash && is_url)
        return false;
    if (!skip_prefix(&word, "*."))
        skip_prefix(&word, ".");
    return reader->add(reader, word, listing) && (reader->has_entries = true);
}

/* Sets `listing` from the options after a rule's '$'. Returns false if the options restrict the
 * rule to some kinds of request. */
static bool read_adblock_options(char *options, bool is_exception, enum listing *listing)
{
    bool covers_pages = false;
    bool covers_popups = false;
    *listing = is_exception ? EXCEPTED_ALWAYS : LISTED;
    for (const char *option; (option = strsep(&options, ","));) {
        if (!is_exception && strcasecmp(option, "badfilter") == 0)
            *listing = WITHDRAWN;
        else if (!word_is_among(option, " important all document doc popup "))
            return false;
        else if (strcasecmp(option, "important") == 0 && *listing != WITHDRAWN)
            *listing = is_exception ? OVERRULED : LISTED_ALWAYS;
        covers_pages |= word_is_among(option, " all document doc ");
        covers_popups |= strcasecmp(option, "popup") == 0;
    }
    return covers_pages || !covers_popups;
}

/* Reads ||host^ and @@||host^. Lists for name servers also write |host^, ://host^ and @@host. */
static bool read_adblock(struct list_reader *reader, char *line)
{
    bool is_exception = skip_prefix(&line, "@@");
    char *pattern = strsep(&line, "$");
    enum listing listing;
    if (!read_adblock_options(line, is_exception, &listing))
        return false;
    if (!skip_prefix(&pattern, "||")) {
        bool is_anchored = skip_prefix(&pattern, "|") || skip_prefix(&pattern, "://");
        if (!(is_anchored || is_exception) || !isalnum((unsigned char)*pattern) ||
            !word_has_two_labels(pattern))
            return false;
    }
    char *end = pattern + strcspn(pattern, "^/");
    bool is_whole =
        *end ? word_is_among(end, " ^ ^| / ") : word_has_two_labels(pattern) && end[-1] != '.';
    *end = '\0';
    return is_whole && add(reader, pattern, listing);
}

static bool is_sinkhole(const char *address)
{
    return word_is_among(address, " 0.0.0.0 127.0.0.1 :: ::1 0 ");
}

/* Reads what follows "address=/", "local=/" or "server=/": domains that each end in a slash, and
 * then a target. Domains that "server=/" sends to a real name server are exceptions. */
static bool read_dnsmasq(struct list_reader *reader, char *line, bool names_server)
{
    char *target = strrchr(line, '/');
    if (!target)
        return false;
    enum listing listing =
        names_server && target[1] && !is_sinkhole(target + 1) ? EXCEPTED : LISTED;
    bool taken = true;
    *target = '\0';
    for (char *domain; (domain = strsep(&line, "/"));)
        taken &= add(reader, domain, listing);
    return taken;
}

static bool read_unbound_zone(struct list_reader *reader, char *line)
{
    char *zone = next_word(&line, BLANKS);
    bool passes =
        word_is_among(next_word(&line, BLANKS),
                      " transparent typetransparent always_transparent inform nodefault ");
    return add(reader, zone, passes ? EXCEPTED : LISTED);
}

/* Guesses from its first characters whether an address is private, loopback or otherwise local. */
static bool looks_local(char *address)
{
    static const char *const starts[] = {"0", "10.", "127.", "172.", "192.168.", "255.", "f", "::"};
    for (size_t i = 0; i < sizeof starts / sizeof *starts; i++)
        if (skip_prefix(&address, starts[i]))
            return true;
    return false;
}

/* Reads a hosts(5) line. Names such as localhost, which every hosts file begins with, are ignored.
 * A public address that is followed by no domain name is itself the entry, and the rest of its line
 * is a comment. */
static bool read_hosts(struct list_reader *reader, char *address, char *names)
{
    bool taken = true;
    bool has_domain = false;
    for (char *name; *(name = next_word(&names, BLANKS ",;"));
         has_domain |= word_has_two_labels(name))
        if (word_has_two_labels(name) && !word_is_among(name, " localhost.localdomain 0.0.0.0 "))
            taken &= add(reader, name, LISTED);
    return has_domain || looks_local(address) ? taken : add(reader, address, LISTED);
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

/* Parses FIRST - LAST, FIRST MASK or FIRST LAST PREFIX. Two addresses alone are two entries, not a
 * range. */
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

/* Adds a range of IPv4 addresses as the fewest networks that cover it exactly. */
static bool add_range(struct list_reader *reader, uint64_t first, uint64_t last)
{
    ASSERT(first > 0 && last <= UINT32_MAX);
    bool taken = true;
    for (unsigned bits = 0; first <= last; first += UINT64_C(1) << bits, bits = 0) {
        char address[INET_ADDRSTRLEN];
        char network[INET_ADDRSTRLEN + 12];
        while (!(first >> bits & 1) && first + (UINT64_C(2) << bits) - 1 <= last)
            bits++;
        inet_ntop(AF_INET, &(struct in_addr){.s_addr = htonl((uint32_t)first)}, address,
                  sizeof address);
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

/* Reads a record of a response policy zone. The owner name may end in the zone's own name. */
static bool read_rpz_record(struct list_reader *reader, char *owner, const char *action)
{
    enum listing listing = strcasestr(action, "rpz-passthru") ? EXCEPTED : LISTED;
    char *zone = owner + strlen(owner) - strnlen(reader->zone, strlen(owner));
    if (strcasecmp(zone, reader->zone) == 0)
        *zone = '\0';
    return strcasestr(owner, ".rpz-") ? add_rpz_network(reader, owner, listing)
                                      : add(reader, owner, listing);
}

static void record_zone_name(struct list_reader *reader, const char *line)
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
        ARRAY_APPEND_WITHIN(cells, count, CELLS_MAX) = text_next_cell(&line, separators);
    return line ? 0 : count;
}

/* In a table without titles, a row that holds only hosts lists them all. Any other row lists only
 * its first host. */
static bool read_cells(struct list_reader *reader, char *const *cells, size_t count)
{
    size_t hosts = 0;
    size_t filled = 0;
    for (size_t i = 0; i < count; i++) {
        hosts += word_looks_like_host(cells[i]);
        filled += *cells[i] != '\0';
    }
    bool taken = hosts > 0;
    for (size_t i = 0; i < count; i++) {
        if (!word_looks_like_host(cells[i]))
            continue;
        taken &= add(reader, cells[i], LISTED);
        if (hosts < filled)
            break;
    }
    return taken;
}

/* A word without a dot lists a top-level domain, unless it looks like a heading or a duration. */
static bool read_single(struct list_reader *reader, char *word)
{
    bool is_heading = isupper((unsigned char)word[0]) && islower((unsigned char)word[1]);
    return (word_has_two_labels(word) || !(is_heading || isdigit((unsigned char)*word))) &&
           add(reader, word, LISTED);
}

static bool read_untitled_row(struct list_reader *reader, char *line)
{
    char *cells[CELLS_MAX];
    if (!reader->has_entries && list_table_read_titles(&reader->table, line, false))
        return true;
    size_t count = split(line, strpbrk(line, ",;\t") ? ",;\t" : " ", cells);
    size_t filled = 0;
    for (size_t i = 0; i < count; i++)
        filled += *cells[i] != '\0';
    if (count > 0 && filled == 0)
        return true;
    return count == 1 ? read_single(reader, cells[0]) : read_cells(reader, cells, count);
}

static bool read_titled_row(struct list_reader *reader, char *line)
{
    struct list_row row = list_table_read_row(&reader->table, line);
    char range[2 * INET_ADDRSTRLEN + 2];
    uint32_t first;
    uint32_t last;
    if (!word_has_two_labels(row.host) || row.is_disabled ||
        (row.action == ROW_BLOCK && reader->is_allow_list))
        return row.is_empty;
    snprintf(range, sizeof range, "%.16s%s%.16s", row.host, *row.range_end ? "-" : "",
             row.range_end);
    if (*row.range_end)
        return row.action != ROW_ALLOW && parse_range(range, &first, &last) &&
               add_range(reader, first, last);
    return add(reader, row.host, row.action == ROW_ALLOW ? EXCEPTED : LISTED);
}

/* Does `rest`, the text after a record's owner name, begin with [TTL] [IN] CNAME? */
static bool is_cname_record(const char *rest)
{
    for (int word = 0; word < 3; word++) {
        size_t length = strcspn(rest, BLANKS);
        if (length == strlen("CNAME") && strncasecmp(rest, "CNAME", length) == 0)
            return true;
        rest += length + strspn(rest + length, BLANKS);
    }
    return false;
}

/* Reads a line that no prefix identifies: an RPZ record, a hosts(5) line, or a table's row with one
 * or more cells. Prose is skipped. */
static bool read_words(struct list_reader *reader, char *line)
{
    char first[256] = "";
    size_t length = strcspn(line, BLANKS ",;");
    memcpy(first, line, length < sizeof first ? length : 0);
    char *rest = line + length + strspn(line + length, BLANKS ",;");
    bool is_blank_next = line[length] && strchr(BLANKS, line[length]);
    if (is_blank_next && is_cname_record(rest))
        return read_rpz_record(reader, first, rest);
    if (*rest && is_sinkhole(first) && (is_blank_next || strcmp(first, "0") != 0))
        return read_hosts(reader, first, rest);
    if (reader->table.separator == ' ' && list_table_has_row(&reader->table, line) &&
        !strpbrk(line, ",;\t"))
        return read_titled_row(reader, line);
    if (is_blank_next && *rest && word_is_address(first) && !strchr("0123456789", *rest) &&
        !strstr(rest, "::"))
        return read_hosts(reader, first, rest);
    if (length > 0 && line[length - 1] == ':' && !word_is_address(first)) /* License: ... */
        return false;
    bool is_prose = line[length] == ' ' && !strpbrk(line, ",;\t") && !word_has_two_labels(first) &&
                    first[strspn(first, "0123456789")];
    return !(is_prose && (reader->has_entries || strchr(line, '.'))) &&
           read_untitled_row(reader, line);
}

/* An Adblock rule such as news.example##.banner hides a part of a page, and blocks no host. */
static bool is_cosmetic_rule(const char *line)
{
    const char *mark = line + strcspn(line, "#" BLANKS);
    const char *dollars = strstr(line, "$$");
    return (mark[0] == '#' && mark[1] && strchr("#@?$%", mark[1])) || (dollars && dollars < mark);
}

/* In an Adblock list, any line but a plain domain matches a substring of URLs, not a host. */
static bool is_url_substring_rule(char *line)
{
    skip_prefix(&line, "*.");
    return !word_has_two_labels(line) || strchr("./-_?&=", *line) || strchr(line, '*') ||
           line[strlen(line) - 1] == '.';
}

static bool begins_with(char *line, const char *prefix)
{
    return skip_prefix(&line, prefix);
}

static bool is_adblock_header(char *line)
{
    static const char *const starts[] = {"[Adblock",  "! Title",    "! Version",
                                         "! Expires", "! Homepage", "! Last modified"};
    for (size_t i = 0; i < sizeof starts / sizeof *starts; i++)
        if (begins_with(line, starts[i]))
            return true;
    return false;
}

/* A table's row may hold text that other formats take for a comment or a rule, so rows are
 * recognised first. */
static bool is_titled_row(const struct list_reader *reader, char *line)
{
    return reader->table.separator != ' ' && list_table_has_row(&reader->table, line) &&
           !begins_with(line, "||") && !begins_with(line, "@@") && !begins_with(line, "; ") &&
           !begins_with(line, "0.0.0.0 ");
}

static bool read_rule(struct list_reader *reader, char *line)
{
    if (skip_prefix(&line, "address=/") || skip_prefix(&line, "local=/"))
        return read_dnsmasq(reader, line, false);
    if (skip_prefix(&line, "server=/"))
        return read_dnsmasq(reader, line, true);
    line[strcspn(line, "#")] = '\0';
    if (*line == '\0' || strcmp(line, "server:") == 0)
        return true;
    if (skip_prefix(&line, "local-zone:"))
        return read_unbound_zone(reader, line);
    if (skip_prefix(&line, "local-data:")) {
        char *record = text_unquote(line);
        return add(reader, next_word(&record, BLANKS), LISTED);
    }
    if (*line == '|' || *line == '@' || strpbrk(line, "^$") == line + strcspn(line, "^$,;" BLANKS))
        return read_adblock(reader, line);
    uint32_t first;
    uint32_t last;
    if (parse_range(line, &first, &last))
        return add_range(reader, first, last);
    return !(reader->is_adblock && is_url_substring_rule(line)) && read_words(reader, line);
}

bool list_read_line(struct list_reader *reader, char *line)
{
    if (reader->table.open_column)
        return read_titled_row(reader, line);
    line = *line == '"' && strchr(line + 1, '"') == line + strlen(line) - 1 ? text_unquote(line)
                                                                            : line;
    reader->is_adblock |= is_adblock_header(line);
    if (*line == '#' && !reader->has_entries &&
        (!reader->table.host || reader->table.is_titled_in_comment))
        list_table_read_titles(&reader->table, line, true);
    if (*line == '!' || *line == '#' || begins_with(line, "[Adblock"))
        return true;
    if (is_cosmetic_rule(line))
        return false;
    if (is_titled_row(reader, line))
        return read_titled_row(reader, line);
    /* Look for a row of titles before comments are removed, since " ;" would begin one. */
    if (!reader->has_entries && *line != ';' && strstr(line, " ;") &&
        list_table_read_titles(&reader->table, line, false))
        return true;
    record_zone_name(reader, line);
    return read_rule(reader, text_uncomment(line));
}

const char *list_wrong_kind(char *first_line)
{
    if (begins_with(first_line, "<!DOCTYPE") || begins_with(first_line, "<html") ||
        begins_with(first_line, "<?xml"))
        return "this is a web page and not a list; download the plain file";
    if (strcmp(first_line, "{") == 0 || begins_with(first_line, "{\""))
        return "this is JSON; download the list as hosts, domains, Adblock or CSV";
    return NULL;
}
