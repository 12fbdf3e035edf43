#include "tui/squid/verdict.h"

#include <string.h>

/* One pass over a line's ACLs. */
struct evaluation {
    const struct request_group *group;
    const char *uncertainty; /* about the last ACL that could not be decided */
};

/* How to err: over the URLs that a pattern matches, and over an ACL that cannot be decided. */
struct bias {
    bool widens, assumes_match;
};

static struct url_set *match_terms(struct evaluation *evaluation, struct terms terms,
                                   struct bias bias);

static enum answer answer_for_ranges(struct ranges listed, struct ranges asked)
{
    return ranges_cover(listed, asked)     ? ANSWER_YES
           : ranges_overlap(listed, asked) ? ANSWER_UNSURE
                                           : ANSWER_NO;
}

static enum answer answer_for_method(struct strings methods, enum request_kind kind)
{
    static const char *const names[] = {
        [REQUEST_CONNECT] = "CONNECT", [REQUEST_PURGE] = "PURGE", [REQUEST_CACHEABLE] = "GET"};
    if (kind != REQUEST_PLAIN && kind != REQUEST_BUMPED)
        return strings_have(methods, names[kind]) ? ANSWER_YES : ANSWER_NO;
    for (size_t i = 0; i < methods.count; i++)
        if (!is_among(methods.items[i], "CONNECT PURGE"))
            return ANSWER_UNSURE;
    return ANSWER_NO;
}

static enum answer answer_for(const struct acl *acl, const struct request_group *group)
{
    switch (acl->type) {
    case ACL_SOURCE:
        return answer_for_ranges(acl->ranges, group->clients);
    case ACL_PORT:
        return answer_for_ranges(acl->ranges, group->ports);
    case ACL_DESTINATION:
        return group->is_to_loopback ? acl->for_loopback : acl->for_others;
    case ACL_METHOD:
        return answer_for_method(acl->words, group->kind);
    case ACL_PROTOCOL: /* a CONNECT has none, and the policy sees to other https requests */
        return group->kind != REQUEST_CONNECT &&
                       strings_have(acl->words, group->kind == REQUEST_BUMPED ? "https" : "http")
                   ? ANSWER_YES
                   : ANSWER_NO;
    case ACL_LOGIN:
        return group->has_password && strings_have(acl->words, "REQUIRED") ? ANSWER_YES
                                                                           : ANSWER_UNSURE;
    default:
        return ANSWER_NO;
    }
}

static const char *uncertainty_about(const struct acl *acl)
{
    if (acl->uncertainty)
        return acl->uncertainty;
    return acl->type == ACL_DESTINATION
               ? "cachectl cannot decide by the origin's address (but see blocklist in [access])"
           : acl->type == ACL_METHOD ? "cachectl tells only CONNECT and PURGE from other methods"
           : acl->type == ACL_LOGIN  ? "cachectl treats all users alike"
                                     : "cachectl's rules see only the URL";
}

static struct url_set *match_known_values(struct evaluation *evaluation, const struct acl *acl,
                                          struct bias bias)
{
    struct url_set *set = no_urls;
    for (size_t i = 0; i < acl->groups.count; i++)
        set = urls_or(set, match_terms(evaluation, acl->groups.items[i], bias));
    if (acl->type < ACL_DOMAIN || acl->type > ACL_PATH_REGEX ||
        (acl->type == ACL_PATH_REGEX && evaluation->group->kind == REQUEST_CONNECT))
        return set;
    struct url_set *possibly = bias.widens ? urls_listed(&acl->possibly) : no_urls;
    return possibly != no_urls ? possibly : urls_listed(&acl->surely);
}

static struct url_set *match_acl(struct evaluation *evaluation, const struct acl *acl,
                                 struct bias bias)
{
    enum answer answer = answer_for(acl, evaluation->group);
    if (answer == ANSWER_YES)
        return all_urls;
    if (answer == ANSWER_UNSURE || acl->uncertainty) {
        evaluation->uncertainty = uncertainty_about(acl);
        if (bias.assumes_match)
            return all_urls;
    }
    return match_known_values(evaluation, acl, bias);
}

static struct url_set *match_terms(struct evaluation *evaluation, struct terms terms,
                                   struct bias bias)
{
    struct url_set *set = all_urls;
    for (size_t i = 0; i < terms.count && set != no_urls; i++) {
        const struct term *term = &terms.items[i];
        set = urls_and(set,
                       term->is_negated
                           ? urls_not(match_acl(evaluation, term->acl,
                                                (struct bias){!bias.widens, !bias.assumes_match}))
                           : match_acl(evaluation, term->acl, bias));
    }
    return set;
}

/* A walk down the list. A denial counts only once a later line allows something. */
struct walk {
    struct evaluation evaluation;
    struct verdict settled, pending;
    struct url_set *allowed;
    bool has_ended;
};

static void restrict_by(const struct walk *walk, struct verdict *verdict, struct url_set *set,
                        struct squid_line *line)
{
    bool is_broad = probes_hold_unlisted(set->probes, probe_kind_of(walk->evaluation.group->kind));
    struct url_set **sum = is_broad ? &verdict->unlisted : &verdict->blocked;
    if (set == no_urls)
        return;
    if (!set->line)
        set->line = line;
    *sum = urls_within(*sum, set) ? set : urls_or(*sum, set);
}

static void report_uncertainty(const struct walk *walk, struct squid_line *line,
                               const char *outcome)
{
    const struct request_group *group = walk->evaluation.group;
    if (!group->is_to_loopback && group->kind != REQUEST_PURGE && line && line->notes.count == 0)
        squid_add_note(line, scratch_printf("%s, so %s", walk->evaluation.uncertainty, outcome));
}

static void deny(struct walk *walk, struct terms terms, struct squid_line *line)
{
    struct url_set *denied = match_terms(&walk->evaluation, terms, (struct bias){true, true});
    if (denied == no_urls)
        return;
    struct url_set *certain = match_terms(&walk->evaluation, terms, (struct bias){true, false});
    if (denied != certain)
        report_uncertainty(walk, line, "this line is taken to apply wherever it might");
    if (denied == all_urls && certain != all_urls) {
        walk->pending.uncertainty = walk->pending.uncertainty ? walk->pending.uncertainty : line;
        denied = certain;
    }
    walk->has_ended = denied == all_urls;
    if (walk->has_ended)
        return;
    struct url_set *excepted = urls_and(denied, urls_not(walk->allowed));
    if (!urls_fit(excepted) && excepted != denied)
        squid_add_note(line, "the allow lines above are too large to make exceptions to this one");
    restrict_by(walk, &walk->pending, urls_fit(excepted) ? excepted : denied, line);
}

static void allow(struct walk *walk, struct terms terms, struct squid_line *line)
{
    struct url_set *allowed = match_terms(&walk->evaluation, terms, (struct bias){false, false});
    if (allowed != match_terms(&walk->evaluation, terms, (struct bias){false, true}))
        report_uncertainty(walk, line, "this line allows only what is certain without that");
    if (allowed == no_urls)
        return;
    walk->pending.opened_by = line;
    walk->settled = walk->pending;
    walk->allowed = urls_or(walk->allowed, allowed);
    walk->has_ended = allowed == all_urls;
}

static void follow(struct walk *walk, const struct access_line *line)
{
    const struct request_group *group = walk->evaluation.group;
    for (size_t i = 0; !group->has_password && i < line->terms.count; i++) {
        if (!line->terms.items[i].acl->challenges)
            continue;
        /* Whatever gets this far is asked for a password. */
        deny(walk, (struct terms){line->terms.items, i}, line->line);
        return;
    }
    (line->allows ? allow : deny)(walk, line->terms, line->line);
}

void verdict_narrow(struct verdict *verdict, const struct access_list *list,
                    const struct request_group *group)
{
    struct walk walk = {{group}, *verdict, *verdict, no_urls};
    for (size_t i = 0; verdict->is_open && i < list->count && !walk.has_ended; i++)
        follow(&walk, &list->items[i]);
    walk.settled.is_open = walk.allowed != no_urls;
    if (walk.settled.is_open)
        restrict_by(&walk, &walk.settled, urls_not(walk.allowed), walk.settled.opened_by);
    if (verdict->opened_by)
        walk.settled.opened_by = verdict->opened_by;
    *verdict = walk.settled;
}

struct probe_set verdict_most_allowed(const struct access_list *list,
                                      const struct request_group *group, struct squid_line **line)
{
    struct evaluation evaluation = {group};
    struct probe_set undecided = probes_of_kind(probe_kind_of(group->kind));
    struct probe_set allowed = {0};
    for (size_t i = 0; i < list->count && probes_first(undecided); i++) {
        const struct access_line *item = &list->items[i];
        struct bias bias = {.widens = item->allows, .assumes_match = item->allows};
        struct probe_set matched =
            probes_common(undecided, match_terms(&evaluation, item->terms, bias)->probes);
        undecided = probes_common(undecided, probes_not(matched));
        if (!item->allows || !probes_first(matched))
            continue;
        allowed = probes_joined(allowed, matched);
        *line = *line ? *line : item->line;
    }
    return allowed;
}
