#include "server/config/list_forms.h"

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
        if (!is_among(option, " important all document doc "))
            return false;
        listing = !is_exception && strcasecmp(option, "important") == 0 ? LISTED_ALWAYS : listing;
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

/* Such a list begins with the lines that every hosts file has. */
static bool read_hosts(struct list_reader *reader, char *names)
{
    bool taken = true;
    for (char *name; *(name = next_word(&names, BLANKS ",;"));)
        if (has_two_labels(name) && !is_among(name, " localhost.localdomain 0.0.0.0 "))
            taken &= add(reader, name, LISTED);
    return taken;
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

static bool read_titles(struct list_reader *reader, char *const *cells, size_t count)
{
    for (size_t i = 0; i < count && !reader->has_entries && !reader->column; i++) {
        for (char *space; (space = strpbrk(cells[i], " -")) && !has_two_labels(cells[i]);)
            *space = '_';
        if (is_among(cells[i], " domain domains domain_name host hosts hostname host_name fqdn url "
                               "site website ip ip_address network cidr "))
            reader->column = i + 1;
    }
    return reader->column != 0;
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
        return add(reader, first, strstr(alias, "rpz-passthru") ? EXCEPTED : LISTED);
    bool names_follow = strchr(BLANKS, line[length]) && *rest && !strchr("0123456789", *rest);
    if (*rest && !reader->column &&
        (is_sink || (is_address(first) && names_follow && !strstr(rest, "::"))))
        return read_hosts(reader, rest);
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

bool list_read_line(struct list_reader *reader, char *line)
{
    line = *line == '"' && strchr(line + 1, '"') == line + strlen(line) - 1 ? text_unquote(line)
                                                                            : line;
    reader->is_adblock |= strncasecmp(line, "[Adblock", strlen("[Adblock")) == 0;
    if (*line == '!' || *line == '#' || strncasecmp(line, "[Adblock", strlen("[Adblock")) == 0)
        return true;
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
    /* There, anything else is a piece of a URL. */
    bool is_piece = !has_two_labels(line) || strchr(".-_", *line) || line[strlen(line) - 1] == '.';
    return !(reader->is_adblock && is_piece) && read_words(reader, line);
}
