/* The table of kinds, and matching a path against a kind's rules. */
#include "server/registry/kinds/kind.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "server/io/memory.h"
#include "server/request/scratch.h"
#include "shm/base/assertion.h"

enum {
    RULES_MAX = 16,
    GROUPS_MAX = 16,
};

enum group {
    GROUP_PACKAGE,
    GROUP_VERSION,
    GROUP_DIGEST,
    GROUP_SUFFIX,
    GROUPS,
};

struct compiled_rule {
    pcre2_code *pattern;
    int group_numbers[GROUPS]; /* negative where the pattern has no such group */
};

static const struct registry_kind *const kinds[REGISTRY_KINDS] = {
#define REGISTRY_KIND(name, upstream, files) [KIND_##name] = &name##_kind,
#include "server/config/registry_kinds.def"
#undef REGISTRY_KIND
};

static const struct index_type no_index;
static struct compiled_rule compiled_rules[REGISTRY_KINDS][RULES_MAX];
static pcre2_match_data *match;

static PCRE2_SPTR units_of(const void *text)
{
    return text;
}

static struct compiled_rule compile(const char *pattern)
{
    static const char *const group_names[GROUPS] = {"package", "version", "digest", "suffix"};
    struct compiled_rule compiled = {
        .pattern = pcre2_compile(units_of(pattern), PCRE2_ZERO_TERMINATED, PCRE2_DOLLAR_ENDONLY,
                                 &(int){0}, &(PCRE2_SIZE){0}, NULL)};
    ASSERT(compiled.pattern);
    pcre2_jit_compile(compiled.pattern, PCRE2_JIT_COMPLETE);
    for (enum group group = 0; group < GROUPS; group++)
        compiled.group_numbers[group] =
            pcre2_substring_number_from_name(compiled.pattern, units_of(group_names[group]));
    return compiled;
}

void kinds_compile(void)
{
    if (match)
        return;
    match = must_have(pcre2_match_data_create(GROUPS_MAX, NULL));
    for (size_t kind = KIND_AUTO + 1; kind < REGISTRY_KINDS; kind++) {
        for (size_t i = 0; kinds[kind]->paths[i].pattern; i++) {
            ASSERT(i < RULES_MAX);
            compiled_rules[kind][i] = compile(kinds[kind]->paths[i].pattern);
        }
    }
}

const struct registry_kind *kind_of(const struct registry *registry)
{
    return kinds[registry->kind];
}

/* Returns what a group has captured in the last match, whose subject was `text`. */
static struct span captured(const struct compiled_rule *rule, enum group group, struct span text)
{
    int number = rule->group_numbers[group];
    if (number < 0)
        return SPAN("");
    ASSERT(number < GROUPS_MAX);
    const PCRE2_SIZE *ends = pcre2_get_ovector_pointer(match) + 2 * (size_t)number;
    return ends[0] == PCRE2_UNSET ? SPAN("")
                                  : (struct span){text.data + ends[0], ends[1] - ends[0]};
}

struct path_info path_ordinary(void)
{
    static const struct path_rule rule = {.class = PATH_ORDINARY};
    return (struct path_info){.rule = &rule, .class = PATH_ORDINARY, .index = &no_index};
}

struct path_info kind_classify(const struct registry *registry, struct span path)
{
    static const struct path_rule reserved = {.class = PATH_RESERVED};
    ASSERT(match); /* kinds_compile() has run */
    if (span_equals(span_after(path, span_find(path, '?')), SPAN(SIGNED_FILE_QUERY)))
        return (struct path_info){.rule = &reserved, .class = PATH_RESERVED, .index = &no_index};
    struct span query = path;
    path = span_cut(&query, '?');
    const struct compiled_rule *compiled = compiled_rules[registry->kind];
    for (const struct path_rule *rule = kind_of(registry)->paths; rule->pattern;
         rule++, compiled++) {
        struct span text = rule->matches_query ? query : path;
        int result =
            pcre2_match(compiled->pattern, units_of(text.data), text.length, 0, 0, match, NULL);
        if (result == PCRE2_ERROR_NOMATCH)
            continue;
        /* A path on which the matcher gives up must not fall through to a laxer rule. */
        if (result < 0)
            break;
        return (struct path_info){.rule = rule,
                                  .class = rule->class,
                                  .index = rule->index ? rule->index : &no_index,
                                  .package = captured(compiled, GROUP_PACKAGE, text),
                                  .version = captured(compiled, GROUP_VERSION, text),
                                  .digest = digest_from_hex(captured(compiled, GROUP_DIGEST, text)),
                                  .suffix = captured(compiled, GROUP_SUFFIX, text)};
    }
    return path_ordinary();
}

void kind_write_package(struct buffer *out, const struct registry *registry, struct span package)
{
    bool folds = kind_of(registry)->folds_names;
    for (bool was_separator = false; package.length > 0;) {
        char c = url_next_decoded(&package);
        bool is_separator = folds && (c == '-' || c == '_' || c == '.');
        if (is_separator && !was_separator)
            buffer_add_char(out, '-');
        else if (!is_separator && folds)
            buffer_add_char(out, ascii_lower(c));
        else if (!is_separator)
            buffer_add_char(out, c);
        was_separator = is_separator;
    }
}

bool kind_is_same_package(const struct registry *registry, struct span a, struct span b)
{
    SCRATCH_BUFFER(first);
    SCRATCH_BUFFER(second);
    kind_write_package(first, registry, a);
    kind_write_package(second, registry, b);
    return first->length > 0 && span_equals(buffer_span(first), buffer_span(second));
}

void kind_write_unrouted(struct buffer *out, const struct registry *registry, struct span path)
{
    const char *parameter = kind_of(registry)->routing_parameter;
    if (!parameter) {
        buffer_add(out, path);
        return;
    }
    buffer_add(out, span_cut(&path, '?'));
    for (char joint = '?'; path.length > 0;) {
        struct span pair = span_cut(&path, '&');
        if (span_matches(span_first(pair, span_find(pair, '=')), span_from(parameter)))
            continue;
        buffer_add_char(out, joint);
        buffer_add(out, pair);
        joint = '&';
    }
}

static bool has_zero_weight(struct span parameters)
{
    while (parameters.length > 0) {
        struct span weight = span_trim(span_cut(&parameters, ';'));
        if (!span_skip(&weight, SPAN("q=")))
            continue;
        while (span_skip(&weight, SPAN("0")) || span_skip(&weight, SPAN(".")))
            continue;
        return weight.length == 0;
    }
    return false;
}

enum acceptance acceptance_of(const struct head *request, struct span type)
{
    bool has_accept = false;
    bool has_wildcard = false;
    type = span_trim(span_cut(&type, ';'));
    for (const struct field *field = request->fields;
         field < request->fields + request->field_count; field++) {
        struct span rest = span_matches(field->name, SPAN("Accept")) ? field->value : SPAN("");
        while (rest.length > 0) {
            struct span parameters = member_cut(&rest);
            struct span range = span_trim(span_cut(&parameters, ';'));
            struct span family = span_first(range, span_find(range, '*'));
            has_accept = true;
            if (span_matches(range, type))
                return has_zero_weight(parameters) ? NOT_ACCEPTED : ACCEPTED_BY_NAME;
            has_wildcard |= family.length < range.length && !has_zero_weight(parameters) &&
                            span_skip(&(struct span){type.data, type.length}, family);
        }
    }
    return has_wildcard || !has_accept ? ACCEPTED_BY_WILDCARD : NOT_ACCEPTED;
}
