#include "tui/squid/regex.h"

#include <ctype.h>
#include <regex.h>
#include <stdlib.h>
#include <string.h>

#include "shm/base/array.h"

enum {
    DEPTH_MAX = 20,
    LENGTH_MAX = 4096,
    REPEAT_MAX = 1000,
    CLASS_COST = 36,
    PORT_PIECES_MAX = 8,
};

/* The start of the path cannot be told by looking back, so a branch that needs it saves the
 * path. */
#define SAVE_PATH "(?=(.*))"
#define AT_PATH "(?=\\g{-1}$)"
#define PAST_PATH "(?!\\g{-1}$)"

/* A lookbehind needs a branch for each length. */
#define PORT ":\\d|:\\d\\d|:\\d{3}|:\\d{4}|:\\d{5}"

struct translation {
    const char *at;
    enum subject subject;
    unsigned depth, anchors;
    bool failed;
    bool is_special; /* the present branch matches a CONNECT otherwise than it does a URL */
};

/* One character, class, anchor or group, with its repeats. */
struct piece {
    const char *pcre;
    const char *within_host; /* for a tunnel, if it is known to end before the port */
    char required;           /* the character, if it is one and must be there */
    bool is_special;
    const char *posix; /* where it begins */
};

struct pieces ARRAY_OF(struct piece);

static const char *translate_branches(struct translation *translation);

bool regex_finds(const char *posix, const char *text)
{
    regex_t compiled;
    if (regcomp(&compiled, posix, REG_EXTENDED | REG_NOSUB) != 0)
        return false;
    bool matches = regexec(&compiled, text, 0, NULL, 0) == 0;
    regfree(&compiled);
    return matches;
}

/* Also keeps out what cachectl.conf would take for a comment or a quote. */
static const char *escaped(char c, const char *special)
{
    if (c <= ' ' || c > '~')
        return scratch_printf("\\x%02x", (unsigned char)c);
    return scratch_printf("%s%c", strchr(special, c) || strchr("\\#;\"'", c) ? "\\" : "", c);
}

#define SPECIAL "^$.[]|()?*+{}"

const char *regex_literal(const char *text)
{
    char *literal = scratch_allocate(4 * strlen(text) + 1);
    for (char *end = literal; *text; text++) {
        if (*text == '.')
            end = stpcpy(end, "\\.");
        else if ((*text >= 'a' && *text <= 'z') || isdigit((unsigned char)*text))
            *end++ = *text;
        else
            end = stpcpy(end, escaped(*text, SPECIAL));
    }
    return literal;
}

static const char *refuse(struct translation *translation)
{
    translation->failed = true;
    return "";
}

/* In POSIX a backslash stands for itself here. */
static const char *translate_class(struct translation *translation)
{
    const char *start = translation->at - 1;
    struct strings parts = {0};
    APPEND(&parts, *translation->at == '^' ? "[^" : "[");
    translation->at += *translation->at == '^';
    do {
        const char *at = translation->at;
        const char *name_end = after_prefix(at, "[:") ? strstr(at + 2, ":]") : NULL;
        if (!*at || after_prefix(at, "[.") || after_prefix(at, "[="))
            return refuse(translation);
        translation->at = name_end ? name_end + 2 : at + 1;
        APPEND(&parts, name_end ? scratch_printf("%.*s", (int)(name_end + 2 - at), at)
                                : escaped(*at, parts.count == 1 ? "[]:.=" : "[]"));
    } while (*translation->at != ']');
    translation->at++;
    APPEND(&parts, "]");
    if (regex_is_invalid(scratch_printf("%.*s", (int)(translation->at - start), start)))
        return refuse(translation);
    return strings_join(parts, "");
}

/* Fits what matches one character to the subject. `posix` is how it was written. */
static struct piece character(const struct translation *translation, const char *pcre,
                              const char *posix, char literal)
{
    struct piece piece = {pcre, pcre, literal};
    if (translation->subject == SUBJECT_HOST &&
        (literal ? strchr(":/", literal) != NULL : regex_finds(posix, ":/")))
        piece.pcre = strcmp(pcre, ".") == 0 ? "[^/:]" : scratch_printf("(?:(?![/:])%s)", pcre);
    if (translation->subject != SUBJECT_TUNNEL || (literal && !strchr(":0123456789", literal)))
        return piece;
    /* Our URL leaves ":443" out, so its last slash stands for the colon, and its end for a
     * digit. */
    piece.is_special = regex_finds(posix, ":0123456789");
    if (literal == ':')
        piece.pcre = "(?::|(?<!" PORT ")/$)";
    else if (regex_finds(posix, ":"))
        piece.pcre = scratch_printf("(?:%s|/$%s)", pcre, regex_finds(posix, "43") ? "|$" : "");
    else if (regex_finds(posix, "43"))
        piece.pcre = scratch_printf("(?:%s|$)", pcre);
    return piece;
}

static const char *anchor(struct translation *translation, char c)
{
    enum subject subject = translation->subject;
    translation->anchors++;
    if (c == '$' && subject == SUBJECT_AUTHORITY)
        return "(?<=" PORT ")(?=/$)";
    if (c == '$')
        return subject == SUBJECT_HOST     ? "(?=[:/])"
               : subject == SUBJECT_TUNNEL ? "(?:(?<=\\d)/)?$"
                                           : "$";
    translation->is_special = true;
    return subject == SUBJECT_URL ? "^" : subject == SUBJECT_PATH ? AT_PATH : "(?<=//)";
}

static const char *word_boundary(struct translation *translation, char c)
{
    const char *pcre = c == '<'   ? "\\b(?=\\w)"
                       : c == '>' ? "\\b(?<=\\w)"
                       : c == 'b' ? "\\b"
                                  : "\\B";
    translation->anchors++;
    if (translation->subject == SUBJECT_PATH)
        return c == 'B' ? "(?:" AT_PATH "|\\B)" : scratch_printf(PAST_PATH "%s", pcre);
    return translation->subject == SUBJECT_TUNNEL ? scratch_printf("(?:%s|$)", pcre) : pcre;
}

static struct piece translate_escape(struct translation *translation)
{
    char c = *translation->at;
    if (!c || strchr("123456789`'", c))
        return (struct piece){refuse(translation)};
    translation->at++;
    const char *written = scratch_printf("\\%c", c);
    if (strchr("bB<>", c))
        return (struct piece){word_boundary(translation, c)};
    if (strchr("wWsS", c))
        return character(translation, written, written, 0);
    return character(translation, escaped(c, SPECIAL), written, c);
}

static struct piece translate_group(struct translation *translation)
{
    if (++translation->depth > DEPTH_MAX)
        return (struct piece){refuse(translation)};
    const char *inner = translate_branches(translation);
    translation->depth--;
    if (*translation->at != ')')
        return (struct piece){refuse(translation)};
    translation->at++;
    const char *pcre = scratch_printf("(?:%s)", inner);
    return (struct piece){pcre,
                          .is_special = strcmp(inner, "") != 0 && strpbrk(inner, "0123456789$[")};
}

static struct piece translate_atom(struct translation *translation)
{
    const char *start = translation->at++;
    if (*start == '(')
        return translate_group(translation);
    if (*start == '\\')
        return translate_escape(translation);
    if (*start == '^' || *start == '$')
        return (struct piece){anchor(translation, *start)};
    if (strchr("*+?{", *start))
        return (struct piece){refuse(translation)};
    bool is_literal = *start != '[' && *start != '.';
    const char *pcre = is_literal      ? escaped(*start, SPECIAL)
                       : *start == '.' ? "."
                                       : translate_class(translation);
    const char *written = scratch_printf("%.*s", (int)(translation->at - start), start);
    return is_literal ? character(translation, pcre, written, *start)
                      : character(translation, pcre, written, 0);
}

/* Reads "*", "+", "?" or a count in braces, and sets the most copies that it may compile to. */
static const char *translate_repeat(struct translation *translation, unsigned long *copies)
{
    const char *start = translation->at++;
    *copies = 1;
    if (*start != '{')
        return scratch_printf("%c", *start);
    size_t length = strspn(start + 1, "0123456789,");
    const char *comma = memchr(start + 1, ',', length);
    unsigned long least = strtoul(start + 1, NULL, 10);
    bool has_most = comma && isdigit((unsigned char)comma[1]);
    *copies = has_most ? strtoul(comma + 1, NULL, 10) : least;
    if (length == 0 || start[length + 1] != '}' || comma != memrchr(start + 1, ',', length) ||
        least > *copies || *copies > REPEAT_MAX)
        return refuse(translation);
    translation->at += length + 1;
    return has_most ? scratch_printf("{%lu,%lu}", least, *copies)
                    : scratch_printf("{%lu%s}", least, comma ? "," : "");
}

/* PCRE2 compiles a group once for each count, so counts within counts would be too large. */
static const char *repeated(struct translation *translation, const char *pcre, const char *repeat,
                            unsigned long copies, bool is_single)
{
    if (is_single && pcre[0] != '(')
        return scratch_printf("%s%s", pcre, repeat);
    if (copies > 1 && strchr(pcre, '{'))
        return refuse(translation);
    bool is_group = is_single && after_prefix(pcre, "(?:");
    return scratch_printf(is_group ? "%s%s" : "(?:%s)%s", pcre, repeat);
}

static struct piece translate_piece(struct translation *translation)
{
    bool is_group = *translation->at == '(';
    unsigned anchors = translation->anchors;
    struct piece piece = translate_atom(translation);
    bool has_anchor = translation->anchors > anchors;
    /* A second repeat would make the first lazy or possessive in PCRE2. */
    bool is_single = is_group || piece.within_host;
    for (unsigned count = 0;
         !translation->failed && *translation->at && strchr("*+?{", *translation->at); count++) {
        unsigned long copies;
        const char *repeat = count < DEPTH_MAX / 4 ? translate_repeat(translation, &copies) : NULL;
        /* The C library has its own idea of an anchor that is repeated. */
        if (!repeat || (has_anchor && strcmp(repeat, "?") != 0))
            return (struct piece){refuse(translation)};
        piece.pcre = repeated(translation, piece.pcre, repeat, copies, is_single);
        if (piece.within_host)
            piece.within_host = repeated(translation, piece.within_host, repeat, copies, is_single);
        piece.required = 0;
        is_single = false;
    }
    return piece;
}

static bool branch_ends(const struct translation *translation)
{
    char c = *translation->at;
    return translation->failed || !c || c == '|' || (c == ')' && translation->depth > 0);
}

/* Does the part of a pattern from `start` to `end` match a start of ":443", after any host? */
static bool matches_default_port(const char *start, const char *end)
{
    const char *posix = scratch_printf("^.(%.*s)", (int)(end - start), start);
    return !strchr(posix, '{') && regex_finds(posix, "a:443") && regex_finds(posix, "-:443");
}

/* Cuts a branch wherever the rest of it matches ":443", and returns the starts as alternatives; or
 * NULL. A piece that repeats without limit may lie on both sides of a cut. */
static const char *cut_before_default_port(struct pieces pieces, const char *end)
{
    struct strings parts = {0};
    struct strings starts = {0};
    for (size_t i = 0; i < pieces.count; i++)
        APPEND(&parts, pieces.items[i].pcre);
    const char *piece_end = end;
    for (size_t cut = pieces.count; cut-- > 0 && pieces.count - cut <= PORT_PIECES_MAX;) {
        const struct piece *piece = &pieces.items[cut];
        if (piece->required && !strchr(":43", piece->required))
            break;
        bool repeats = !piece->required && strchr("*+", piece_end[-1]);
        if (matches_default_port(piece->posix, end)) {
            APPEND(&starts, strings_join((struct strings){parts.items, cut}, ""));
            if (repeats)
                APPEND(&starts, strings_join((struct strings){parts.items, cut + 1}, ""));
        }
        piece_end = piece->posix;
    }
    return starts.count > 0 ? scratch_printf("(?:%s)", strings_join(starts, "|")) : NULL;
}

/* Returns NULL for a branch that the subject has no need of. */
static const char *translate_branch(struct translation *translation)
{
    struct pieces pieces = {0};
    bool is_outermost = translation->depth == 0;
    if (is_outermost)
        translation->is_special = false;
    if (is_outermost && translation->subject == SUBJECT_PATH) {
        APPEND(&pieces, {*translation->at == '^' ? "" : ".*"});
        translation->at += *translation->at == '^';
    }
    size_t host_end = 0;
    bool has_slash = false;
    while (!branch_ends(translation)) {
        const char *start = translation->at;
        struct piece piece = translate_piece(translation);
        piece.posix = start;
        APPEND(&pieces, piece);
        has_slash |= piece.required == '/';
        host_end = piece.required && !piece.is_special ? pieces.count : host_end;
    }
    if (is_outermost && translation->subject == SUBJECT_BEFORE_443)
        return translation->failed ? NULL : cut_before_default_port(pieces, translation->at);
    bool is_for_tunnel = translation->subject == SUBJECT_TUNNEL;
    struct strings parts = {0};
    bool is_special = translation->is_special || (host_end == 0 && translation->anchors > 0);
    for (size_t i = 0; i < pieces.count; i++) {
        struct piece piece = pieces.items[i];
        APPEND(&parts,
               is_for_tunnel && i < host_end && piece.within_host ? piece.within_host : piece.pcre);
        is_special |= i >= host_end && piece.is_special;
    }
    const char *pcre = strings_join(parts, "");
    if (!is_outermost)
        return pcre;
    if (is_for_tunnel && (has_slash || !is_special))
        return NULL;
    return strstr(pcre, "\\g{") ? scratch_printf(SAVE_PATH "%s", pcre) : pcre;
}

static const char *translate_branches(struct translation *translation)
{
    struct strings branches = {0};
    for (;; translation->at++) {
        const char *branch = translate_branch(translation);
        if (branch)
            APPEND(&branches, branch);
        if (translation->failed || *translation->at != '|')
            return strings_join(branches, "|");
    }
}

const char *regex_translate(const char *posix, bool ignores_case, enum subject subject)
{
    struct translation translation = {posix, subject};
    const char *pcre = strlen(posix) <= LENGTH_MAX ? translate_branches(&translation) : NULL;
    if (!pcre || translation.failed || regex_cost(pcre) > REGEX_COST_MAX / 4)
        return NULL;
    return ignores_case && *pcre ? scratch_printf("(?i:%s)", pcre) : pcre;
}

bool regex_is_invalid(const char *posix)
{
    /* Squid may have taken the next word for part of one that ends in a backslash. And regcomp()
     * can take very long over counts. */
    size_t length = strlen(posix);
    if (length == 0 || length > LENGTH_MAX / 16 || posix[length - 1] == '\\' ||
        (posix[0] != '[' && strchr(posix, '{')))
        return false;
    regex_t compiled;
    bool invalid = regcomp(&compiled, posix, REG_EXTENDED | REG_NOSUB) != 0;
    if (!invalid)
        regfree(&compiled);
    return invalid;
}

size_t regex_cost(const char *pcre)
{
    size_t starts[8 * DEPTH_MAX] = {0};
    size_t depth = 0;
    size_t cost = 0;
    for (const char *at = pcre; *at; at++) {
        if (*at == '\\' && at[1]) {
            at++;
        } else if (*at == '[') {
            cost += CLASS_COST;
            for (at++; *at != ']'; at++)
                at = *at == '\\' ? at + 1 : after_prefix(at, "[:") ? strchr(at, ']') : at;
        } else if (*at == '(' && depth < sizeof starts / sizeof *starts) {
            ARRAY_APPEND(starts, depth) = cost;
        } else if (*at == ')' && depth > 0) {
            size_t group = cost - starts[--depth] + 12;
            const char *most = at[1] == '{' ? at + 2 + strcspn(at + 2, ",}") : NULL;
            if (most)
                cost +=
                    group * strtoul(*most == ',' && most[1] != '}' ? most + 1 : at + 2, NULL, 10);
        }
        cost += strchr("|(", *at) ? 4 : 2;
    }
    return cost;
}
