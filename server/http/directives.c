/* Parses Cache-Control and CDN-Cache-Control into a struct directives. */
#include "server/http/directives.h"

#include "server/http/structured.h"

struct directive {
    struct span name;
    struct span argument; /* without its quotes */
    bool has_argument;
};

static struct directive split(struct span member)
{
    struct directive directive = {.name = span_first(member, span_token_length(member))};
    struct span rest = span_after(member, directive.name.length);
    directive.has_argument = span_skip(&rest, SPAN("="));
    if (rest.length >= 2 && rest.data[0] == '"' && rest.data[rest.length - 1] == '"')
        rest = (struct span){rest.data + 1, rest.length - 2};
    directive.argument = directive.has_argument ? rest : SPAN("");
    return directive;
}

static bool *flag_named(struct directives *directives, struct span name)
{
    const struct {
        struct span name;
        bool *flag;
    } flags[] = {
        {SPAN("no-store"), &directives->no_store},
        {SPAN("no-cache"), &directives->no_cache},
        {SPAN("private"), &directives->private},
        {SPAN("public"), &directives->public},
        {SPAN("must-revalidate"), &directives->must_revalidate},
        {SPAN("proxy-revalidate"), &directives->proxy_revalidate},
        {SPAN("must-understand"), &directives->must_understand},
        {SPAN("only-if-cached"), &directives->only_if_cached},
    };
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++)
        if (span_matches(name, flags[i].name))
            return flags[i].flag;
    return NULL;
}

static int64_t *seconds_named(struct directives *directives, struct span name)
{
    return span_matches(name, SPAN("max-age"))          ? &directives->max_age
           : span_matches(name, SPAN("s-maxage"))       ? &directives->s_maxage
           : span_matches(name, SPAN("min-fresh"))      ? &directives->min_fresh
           : span_matches(name, SPAN("max-stale"))      ? &directives->max_stale
           : span_matches(name, SPAN("stale-if-error")) ? &directives->stale_if_error
           : span_matches(name, SPAN("stale-while-revalidate"))
               ? &directives->stale_while_revalidate
               : NULL;
}

static int64_t read_seconds(struct span text)
{
    uint64_t number;
    if (!span_to_number(text, &number))
        return 0;
    return number < SECONDS_MAX ? (int64_t)number : SECONDS_MAX;
}

/* Is the directive no-cache or private with a valid list of field names? With an invalid list, the
 * directive covers the whole reply. */
static bool is_qualified(struct directive directive)
{
    if (!span_matches(directive.name, SPAN("no-cache")) &&
        !span_matches(directive.name, SPAN("private")))
        return false;
    do {
        if (!span_is_token(span_trim(span_cut(&directive.argument, ','))))
            return false;
    } while (directive.argument.length > 0);
    return true;
}

static void apply(struct directives *directives, struct directive directive)
{
    bool *flag = flag_named(directives, directive.name);
    if (flag) {
        *(is_qualified(directive) ? &directives->names_fields : flag) = true;
        return;
    }
    int64_t *seconds = seconds_named(directives, directive.name);
    if (!seconds)
        return;
    bool unbounded = seconds == &directives->max_stale && !directive.has_argument;
    int64_t value = unbounded ? SECONDS_MAX : read_seconds(directive.argument);
    if (*seconds == ABSENT || value < *seconds)
        *seconds = value;
}

static struct directives no_directives(enum field_id field)
{
    return (struct directives){
        .field = field,
        .max_age = ABSENT,
        .s_maxage = ABSENT,
        .min_fresh = ABSENT,
        .max_stale = ABSENT,
        .stale_while_revalidate = ABSENT,
        .stale_if_error = ABSENT,
    };
}

static struct directives read_cache_control(const struct head *head)
{
    struct directives directives = no_directives(FIELD_CACHE_CONTROL);
    struct member_reader reader = head_members(head, FIELD_CACHE_CONTROL);
    for (struct span member; member_next(&reader, &member);)
        apply(&directives, split(member));
    return directives;
}

/* Returns false if the member makes the whole field invalid. */
static bool apply_structured(struct directives *directives, struct span text)
{
    struct dictionary_member member;
    if (!dictionary_member_parse(text, &member))
        return false;
    int64_t *seconds = seconds_named(directives, member.key);
    bool *flag = flag_named(directives, member.key);
    if (seconds) {
        *seconds = read_seconds(member.value); /* in a dictionary the last one counts */
        return member.type == ITEM_INTEGER;
    }
    if (flag && member.type == ITEM_BOOLEAN)
        *flag = span_equals(member.value, SPAN("1"));
    else if (flag)
        apply(directives, (struct directive){
                              .name = member.key, .argument = member.value, .has_argument = true});
    return true;
}

/* Reads CDN-Cache-Control. Returns false if the field is missing, empty or invalid. */
static bool read_targeted(const struct head *reply, struct directives *directives)
{
    *directives = no_directives(FIELD_CDN_CACHE_CONTROL);
    struct member_reader reader = head_members(reply, FIELD_CDN_CACHE_CONTROL);
    bool any = false;
    for (struct span member; member_next(&reader, &member); any = true)
        if (!apply_structured(directives, member))
            return false;
    return any;
}

struct directives directives_of_request(const struct head *request)
{
    struct directives directives = read_cache_control(request);
    directives.no_cache |= directives.names_fields;
    if (!(request->present & HAS(CACHE_CONTROL)))
        directives.no_cache = head_lists(request, FIELD_PRAGMA, SPAN("no-cache"));
    return directives;
}

struct directives directives_of_reply(const struct head *reply, bool site)
{
    struct directives targeted;
    return site && read_targeted(reply, &targeted) ? targeted : read_cache_control(reply);
}

bool directives_withhold(const struct directives *directives, const struct head *reply,
                         struct span name)
{
    if (!directives->names_fields)
        return false;
    struct member_reader reader = head_members(reply, directives->field);
    for (struct span member; member_next(&reader, &member);) {
        struct directive directive = split(member);
        struct dictionary_member structured;
        if (directives->field != FIELD_CACHE_CONTROL &&
            dictionary_member_parse(member, &structured))
            directive.argument = structured.value;
        if (!is_qualified(directive))
            continue;
        while (directive.argument.length > 0)
            if (span_matches(span_trim(span_cut(&directive.argument, ',')), name))
                return true;
    }
    return false;
}
