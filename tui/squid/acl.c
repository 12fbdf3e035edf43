#include "tui/squid/acl.h"

#include <ctype.h>
#include <string.h>

#include "shm/text/list_entry.h"
#include "shm/text/logins.h"
#include "tui/squid/example.h"
#include "tui/squid/output.h"
#include "tui/squid/regex.h"

enum {
    WEIGHT_MAX = 2000,
    EXAMPLES_MAX = 4, /* of one ACL */
};

#define CONDITIONAL "it depends on an \"if\""

static const struct {
    const char *names;
    enum acl_type type;
} types[] = {
    {"src", ACL_SOURCE},
    {"dst", ACL_DESTINATION},
    {"port", ACL_PORT},
    {"method", ACL_METHOD},
    {"proto", ACL_PROTOCOL},
    {"dstdomain", ACL_DOMAIN},
    {"dstdom_regex", ACL_HOST_REGEX},
    {"url_regex", ACL_URL_REGEX},
    {"urlpath_regex", ACL_PATH_REGEX},
    {"proxy_auth", ACL_LOGIN},
    {"any-of", ACL_ANY_OF},
    {"all-of", ACL_ALL_OF},
};

/* One acl line, while it is read. */
struct definition {
    struct acls *acls;
    struct squid_line *line;
    struct acl *acl;
    bool ignores_case, has_values;
    bool is_in_usable_file; /* the server can read the present value from its file */
};

struct acl *acl_find(const struct acls *acls, const char *name)
{
    for (size_t i = 0; i < acls->all.count; i++)
        if (strcasecmp(acls->all.items[i]->name, name) == 0)
            return acls->all.items[i];
    return NULL;
}

struct acl *acl_unknown(const char *uncertainty)
{
    struct acl *acl = scratch_allocate(sizeof *acl);
    *acl = (struct acl){"", ACL_UNKNOWN, uncertainty, .weight = 1};
    return acl;
}

static struct acl *define(struct acls *acls, const char *name, enum acl_type type)
{
    struct acl *acl = acl_unknown(NULL);
    acl->name = acl->surely.name = acl->possibly.name = name;
    acl->surely.suits_blocklist = true;
    acl->type = type;
    APPEND(&acls->all, acl);
    return acl;
}

static void define_built_in(struct acls *acls)
{
    define(acls, "all", ACL_SOURCE)->ranges = ranges_of_addresses("all");
    define(acls, "localhost", ACL_SOURCE)->ranges = ranges_of_addresses("127.0.0.1 ::1");
    define(acls, "to_localhost", ACL_DESTINATION)->ranges =
        ranges_of_addresses("127.0.0.0/8 0.0.0.0 ::1 ::");
    define(acls, "to_linklocal", ACL_DESTINATION)->ranges =
        ranges_of_addresses("169.254.0.0/16 fe80::/10");
    /* There is no cache manager here, so no request is for it. */
    define(acls, "manager", ACL_PROTOCOL);
    struct acl *connect = define(acls, "CONNECT", ACL_METHOD);
    APPEND(&connect->words, "CONNECT");
}

static struct term term_of(const struct acls *acls, const char *word)
{
    const char *name = word + (*word == '!');
    struct acl *acl = acl_find(acls, name);
    return (struct term){acl ? acl : acl_unknown(scratch_printf("no acl is named %s", name)),
                         name != word};
}

static void mark_value_uncertain(struct definition *definition, const char *value,
                                 const char *fault)
{
    squid_add_note(definition->line, scratch_printf("\"%.80s\" %s", excerpt_of(value).text, fault));
    definition->acl->uncertainty =
        scratch_printf("acl %s could not be read in full", definition->acl->name);
}

static void add_example(struct definition *definition, const char *value)
{
    struct examples *examples = &definition->acls->examples;
    enum acl_type type = definition->acl->type;
    if (definition->acl->example_count++ >= EXAMPLES_MAX)
        return;
    struct strings *texts = type == ACL_URL_REGEX    ? &examples->urls
                            : type == ACL_PATH_REGEX ? &examples->paths
                                                     : &examples->hosts;
    APPEND(texts, type == ACL_DOMAIN ? value + (*value == '.') : regex_example(value));
}

static void add_domain(struct definition *definition, const char *value)
{
    struct acl *acl = definition->acl;
    char *domain = scratch_printf("%s", value);
    for (char *at = domain; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    struct url_list *list = &acl->surely;
    if (!list_entry_is_valid(domain)) {
        squid_add_note(
            definition->line,
            scratch_printf("\"%.80s\" is left out: it is no domain, and matched nothing in Squid "
                           "either; write .example.org for a domain and all beneath it",
                           excerpt_of(value).text));
        list->suits_blocklist = false;
        return;
    }
    /* A blocklist takes each name to cover those beneath it, and has its own ways with addresses
     * and single words. */
    list->suits_blocklist &= *domain == '.' && strchr(domain + 1, '.') &&
                             isalpha((unsigned char)strrchr(domain, '.')[1]);
    list->line = list->line ? list->line : definition->line;
    add_example(definition, domain);
    APPEND(&list->domains, domain);
    if (!definition->is_in_usable_file)
        APPEND(&list->inlined, domain);
    APPEND(&list->items[*domain == '.' ? FORM_DOMAIN : FORM_HOST],
           regex_literal(domain + (*domain == '.')));
}

/* Squid sees a CONNECT as HOST:PORT, and we as https://HOST/, so a match there is not always
 * sure. */
static void add_url_regex(struct definition *definition, const char *value, const char *pcre)
{
    struct acl *acl = definition->acl;
    const char *in_tunnel = regex_translate(value, definition->ignores_case, SUBJECT_TUNNEL);
    const char *in_authority = regex_translate(value, definition->ignores_case, SUBJECT_AUTHORITY);
    const char *before_443 = regex_translate(value, definition->ignores_case, SUBJECT_BEFORE_443);
    bool has_443 = before_443 && *before_443;
    APPEND(&acl->surely.items[FORM_IN_HTTP], pcre);
    APPEND(&acl->surely.items[FORM_IN_HTTPS_HOST], in_authority ? in_authority : pcre);
    if (has_443)
        APPEND(&acl->surely.items[FORM_BEFORE_443], before_443);
    APPEND(&acl->possibly.items[FORM_ANYWHERE], pcre);
    if (!in_tunnel || *in_tunnel)
        APPEND(&acl->possibly.items[FORM_IN_TUNNEL], in_tunnel ? in_tunnel : "");
    /* With one colon, a pattern has no other branch that needs the port. */
    bool is_exact = has_443 && strchr(value, ':') == strrchr(value, ':');
    if ((!in_tunnel || *in_tunnel) && !is_exact && (strchr(value, ':') || strstr(value, "443")))
        squid_add_note(definition->line,
                       scratch_printf("\"%.80s\" can deny a CONNECT here, but may fail to "
                                      "allow one by its port; use dstdomain for that",
                                      excerpt_of(value).text));
}

static void add_regex(struct definition *definition, const char *value)
{
    struct acl *acl = definition->acl;
    enum subject subject = acl->type == ACL_HOST_REGEX   ? SUBJECT_HOST
                           : acl->type == ACL_PATH_REGEX ? SUBJECT_PATH
                                                         : SUBJECT_URL;
    const char *pcre = regex_translate(value, definition->ignores_case, subject);
    if (pcre)
        add_example(definition, value);
    if (!pcre && regex_is_invalid(value)) {
        squid_add_note(
            definition->line,
            scratch_printf("\"%.80s\" is left out: it is no regular expression, and matched "
                           "nothing in Squid either",
                           excerpt_of(value).text));
    } else if (!pcre) {
        mark_value_uncertain(definition, value, "cannot be translated; write it more simply");
    } else if (subject == SUBJECT_URL) {
        add_url_regex(definition, value, pcre);
    } else if (subject == SUBJECT_PATH) {
        APPEND(&acl->surely.items[FORM_PATH], pcre);
        acl->surely.has_root_path |= strchr(value, '{') || regex_finds(value, "/");
    } else {
        APPEND(&acl->surely.items[FORM_IN_NAME], pcre);
        APPEND(&acl->possibly.items[FORM_IN_NAME], pcre);
        if (acl->possibly.items[FORM_IN_IPV6].count == 0)
            APPEND(&acl->possibly.items[FORM_IN_IPV6], "");
    }
}

static bool is_older(const struct acls *acls, const struct acl *a, const struct acl *b)
{
    size_t i = 0;
    while (acls->all.items[i] != a && acls->all.items[i] != b)
        i++;
    return acls->all.items[i] != b || a->type == ACL_UNKNOWN;
}

static void add_member(struct definition *definition, const char *word)
{
    struct acl *acl = definition->acl;
    struct term term = term_of(definition->acls, word);
    /* A group within an older one could hold itself. */
    bool may_loop = term.acl->type >= ACL_ANY_OF && !is_older(definition->acls, term.acl, acl);
    if (may_loop || acl->weight + term.acl->weight > WEIGHT_MAX)
        term.acl = acl_unknown(scratch_printf("acl %s is nested too deeply", acl->name));
    acl->weight += term.acl->weight;
    acl->challenges |= term.acl->challenges;
    if (acl->type == ACL_ANY_OF || !definition->has_values)
        APPEND(&acl->groups, {0});
    APPEND(&acl->groups.items[acl->groups.count - 1], term);
}

static void add_value(struct definition *definition, const char *value)
{
    struct acl *acl = definition->acl;
    bool is_regex = acl->type >= ACL_HOST_REGEX && acl->type <= ACL_PATH_REGEX;
    if (is_among(value, is_regex ? "-i +i" : "-i +i -n --") ||
        (!definition->has_values && is_among(value, "-n --"))) {
        definition->ignores_case = value[1] == 'i' ? *value == '-' : definition->ignores_case;
        return;
    }
    if (acl->type == ACL_SOURCE || acl->type == ACL_DESTINATION) {
        if (!ranges_add_addresses(&acl->ranges, is_among(value, "localhost") ? "127.0.0.1" : value))
            mark_value_uncertain(definition, value,
                                 "is not an address or a network; names are not looked up");
    } else if (acl->type == ACL_PORT) {
        if (!ranges_add_ports(&acl->ranges, value))
            mark_value_uncertain(definition, value, "is not a port or a range of ports");
    } else if (acl->type == ACL_DOMAIN) {
        add_domain(definition, value);
    } else if (is_regex) {
        add_regex(definition, value);
    } else if (acl->type >= ACL_ANY_OF) {
        add_member(definition, value);
    } else {
        APPEND(&acl->words, value);
    }
    definition->has_values = true;
}

static void add_file(struct definition *definition, const char *name)
{
    struct acl *acl = definition->acl;
    const char *path = squid_locate(definition->acls->file, definition->line, name);
    struct strings items = {0};
    const char *error = squid_read_list(path, &items);
    if (error)
        mark_value_uncertain(
            definition, path,
            scratch_printf("cannot be read: %s; copy it here and import again", error));
    size_t known = acl->surely.domains.count;
    definition->is_in_usable_file = !error && output_can_list_path(path);
    for (size_t i = 0; i < items.count; i++)
        add_value(definition, items.items[i]);
    if (definition->is_in_usable_file && acl->surely.domains.count > known)
        APPEND(&acl->surely.files, path);
    definition->is_in_usable_file = false;
}

static void add_word(struct definition *definition, const char *word)
{
    const char *parameters = after_prefix(word, "parameters(");
    const char *unquoted = squid_unquote(
        parameters ? scratch_printf("%.*s", (int)strcspn(parameters, ")"), parameters) : word);
    if (parameters || (strcmp(unquoted, word) != 0 && !definition->acls->quotes_are_literal)) {
        add_file(definition, unquoted);
    } else if (*unquoted == '"' || strstr(unquoted, "${")) {
        mark_value_uncertain(definition, word, "has an open quote or a macro");
    } else {
        add_value(definition, unquoted);
    }
}

static enum acl_type type_named(const char *name)
{
    for (size_t i = 0; i < sizeof types / sizeof *types; i++)
        if (is_among(name, types[i].names))
            return types[i].type;
    return ACL_UNKNOWN;
}

static void read_acl(struct acls *acls, struct squid_line *line)
{
    const char *name = squid_word(line, 0);
    const char *type_name = squid_word(line, 1);
    enum acl_type type = type_named(type_name);
    if (is_among(name, "manager") && (type == ACL_PROTOCOL || type == ACL_URL_REGEX))
        return;
    struct acl *acl = acl_find(acls, name);
    acl = acl ? acl : define(acls, name, type);
    acl->challenges |=
        is_among(type_name, "proxy_auth proxy_auth_regex max_user_ip") ||
        (is_among(type_name, "external") && strings_have(acls->login_helpers, squid_word(line, 2)));
    if (type == ACL_UNKNOWN || type != acl->type || line->is_conditional) {
        const char *fault = line->words.count < 2 ? "it has no type"
                            : type == ACL_UNKNOWN
                                ? scratch_printf("cachectl has nothing like the type %s", type_name)
                            : type != acl->type ? "it already has another type"
                                                : CONDITIONAL;
        acl->uncertainty = scratch_printf("acl %s cannot be tested", name);
        squid_add_note(line, scratch_printf("not carried over: %s", fault));
        return;
    }
    struct definition definition = {acls, line, acl};
    for (size_t i = 2; i < line->words.count; i++)
        add_word(&definition, line->words.items[i]);
}

static bool sends_login(const struct squid_line *line)
{
    const char *text = strings_join(line->words, " ");
    return strstr(text, "%LOGIN") || strstr(text, "%ul");
}

/* The server keeps clients from link-local addresses, and counts 0.0.0.0/8 and :: as loopback. */
static void place_destinations(struct acl *acl)
{
    struct ranges loopback = ranges_of_addresses("127.0.0.0/8 ::1 0.0.0.0/8 ::");
    struct ranges others = ranges_without(ranges_of_addresses("all"), loopback);
    others = ranges_without(others, ranges_of_addresses("169.254.0.0/16 fe80::/10"));
    acl->for_loopback = ranges_cover(acl->ranges, ranges_of_addresses("127.0.0.0/8 ::1"))
                            ? ANSWER_YES
                        : ranges_overlap(acl->ranges, loopback) ? ANSWER_UNSURE
                                                                : ANSWER_NO;
    acl->for_others = ranges_cover(acl->ranges, others)     ? ANSWER_YES
                      : ranges_overlap(acl->ranges, others) ? ANSWER_UNSURE
                                                            : ANSWER_NO;
}

void acls_read(struct acls *acls, const struct squid_file *file)
{
    *acls = (struct acls){file};
    define_built_in(acls);
    for (size_t i = 0; i < file->lines.count; i++)
        if (is_among(file->lines.items[i]->name, "external_acl_type") &&
            sends_login(file->lines.items[i]))
            APPEND(&acls->login_helpers, squid_word(file->lines.items[i], 0));
    for (size_t i = 0; i < file->lines.count; i++) {
        struct squid_line *line = file->lines.items[i];
        if (is_among(line->name, "acl"))
            read_acl(acls, line);
        else if (is_among(line->name, "configuration_includes_quoted_values"))
            acls->quotes_are_literal = is_among(squid_word(line, 0), "on");
    }
    for (size_t i = 0; i < acls->all.count; i++) {
        struct acl *acl = acls->all.items[i];
        ranges_settle(&acl->ranges);
        if (acl->type == ACL_DESTINATION)
            place_destinations(acl);
    }
}

static void mark_used(struct terms terms)
{
    for (size_t i = 0; i < terms.count; i++) {
        struct acl *acl = terms.items[i].acl;
        for (size_t j = 0; !acl->is_used && j < acl->groups.count; j++)
            mark_used(acl->groups.items[j]);
        acl->is_used = true;
    }
}

void access_list_add(struct access_list *list, struct acls *acls, struct squid_line *line,
                     bool allows, size_t first, const char *uncertainty)
{
    struct access_line added = {line, allows};
    if (uncertainty || line->is_conditional)
        APPEND(&added.terms, {acl_unknown(uncertainty ? uncertainty : CONDITIONAL)});
    for (size_t i = first; i < line->words.count; i++)
        APPEND(&added.terms, term_of(acls, line->words.items[i]));
    mark_used(added.terms);
    APPEND(list, added);
}

void access_list_add_line(struct access_list *list, struct acls *acls, struct squid_line *line,
                          size_t action)
{
    const char *word = squid_word(line, action);
    if (!is_among(word, "allow deny"))
        access_list_add(list, acls, line, false, SIZE_MAX, "it says neither allow nor deny");
    else
        access_list_add(list, acls, line, is_among(word, "allow"), action + 1,
                        line->words.count == action + 1 ? "it names no acl" : NULL);
}

void access_list_finish(struct access_list *list, bool allows_if_empty)
{
    /* Any of the last lines may be the last for Squid, if it skips those after it. */
    bool allows = list->count > 0 || allows_if_empty;
    bool is_settled = false;
    for (size_t i = list->count; i > 0 && !is_settled; i--) {
        const struct access_line *last = &list->items[i - 1];
        allows &= !last->allows;
        is_settled = !last->line->is_conditional && last->line->words.count > 1 &&
                     is_among(squid_word(last->line, 0), "allow deny");
    }
    APPEND(list, {list->count > 0 ? list->items[list->count - 1].line : NULL,
                  allows && (is_settled || allows_if_empty)});
}
