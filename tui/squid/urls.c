#include "tui/squid/urls.h"

#include <search.h>
#include <stdint.h>
#include <string.h>

#include "shm/base/assertion.h"
#include "tui/squid/regex.h"

enum {
    PART_COST = REGEX_COST_MAX / 4, /* leaves room for the lists that a part is combined with */
    JOINT_COST = 16,
    PARTS_MAX = 2000,
    CLAUSES_MAX = 256,
    STEPS_MAX = 20000,
    SHORT_LIST_MAX = 50, /* domains */
};

/* Each matches from the start of the URL. */
static const struct {
    const char *before, *after;
} forms[URL_FORMS] = {
    [FORM_WHOLE] = {"", ""},
    [FORM_DOMAIN] = {"https?://(?:[^/]*\\.)?", "[:/]"},
    [FORM_HOST] = {"https?://", "[:/]"},
    [FORM_IN_NAME] = {"https?://(?!\\[)[^/:]*", ""},
    [FORM_IN_IPV6] = {"https?://\\[", ""},
    [FORM_PATH] = {"https?://[^/]*+", ""},
    [FORM_ANYWHERE] = {".*", ""},
    [FORM_IN_HTTP] = {"(?=http:).*", ""},
    [FORM_IN_HTTPS_HOST] = {"https://[^/]*", "(?=[^/]*/$)"},
    [FORM_BEFORE_443] = {"https://(?=[^/:]*/$)[^/]*", "(?=/$)"},
    [FORM_IN_TUNNEL] = {"https://(?=[^/]*/$).*", ""},
};

struct url_set *const no_urls = &(struct url_set){URLS_NONE};
struct url_set *const all_urls = &(struct url_set){URLS_ALL, .part_count = 1};

static void *interned_sets; /* a tree for tsearch() */

void urls_begin(const struct examples *examples)
{
    probes_make(examples);
    all_urls->probes = probes_not(no_urls->probes);
}

static int compare_sets(const void *a, const void *b)
{
    const struct url_set *x = a;
    const struct url_set *y = b;
    const uintptr_t first[] = {x->kind, (uintptr_t)x->list, (uintptr_t)x->left,
                               (uintptr_t)x->right};
    const uintptr_t second[] = {y->kind, (uintptr_t)y->list, (uintptr_t)y->left,
                                (uintptr_t)y->right};
    return memcmp(first, second, sizeof first);
}

static void keep(void *set)
{
}

void urls_forget(void)
{
    tdestroy(interned_sets, keep);
    interned_sets = NULL;
}

/* Cuts the items of one form into alternations of about PART_COST. */
static void add_parts(struct strings *parts, struct strings items, enum url_form form)
{
    for (size_t start = 0, end = 0; start < items.count; start = end) {
        for (size_t cost = 0; end < items.count && cost < PART_COST; end++)
            cost += regex_cost(items.items[end]) + 4;
        const char *joined = strings_join((struct strings){items.items + start, end - start}, "|");
        APPEND(parts, scratch_printf(strchr(joined, '|') ? "%s(?:%s)%s" : "%s%s%s",
                                     forms[form].before, joined, forms[form].after));
    }
}

/* Joins neighbours, as far as they are small. */
static struct strings joined_parts(struct strings parts)
{
    struct strings joined = {0};
    for (size_t start = 0, end = 1; start < parts.count; start = end++) {
        size_t cost = regex_cost(parts.items[start]);
        while (end < parts.count && (cost += regex_cost(parts.items[end]) + 4) < PART_COST)
            end++;
        const char *all = strings_join((struct strings){parts.items + start, end - start}, "|");
        APPEND(&joined, end - start > 1 ? scratch_printf("(?:%s)", all) : all);
    }
    return joined;
}

static struct strings parts_of_list(const struct url_list *list)
{
    struct strings parts = {0};
    for (enum url_form form = 0; form < URL_FORMS; form++)
        add_parts(&parts, list->items[form], form);
    return joined_parts(parts);
}

static size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

/* Keeps sums and products of two from overflowing. */
static size_t capped(size_t figure)
{
    return figure < UINT16_MAX ? figure : UINT16_MAX;
}

static void measure_list(struct url_set *set)
{
    set->has_long_list = set->list->domains.count > SHORT_LIST_MAX;
    if (set->has_long_list) {
        set->probes = probes_listed(set->list->domains);
        set->part_count = 1;
        return;
    }
    struct strings parts = parts_of_list(set->list);
    for (size_t i = 0; i < parts.count; i++) {
        size_t cost = regex_cost(parts.items[i]) + JOINT_COST;
        set->cost = capped(set->cost + cost);
        set->part_cost = larger(set->part_cost, cost);
    }
    set->part_count = capped(parts.count);
    set->probes = probes_matching(parts);
}

static void measure(struct url_set *set)
{
    const struct url_set *a = set->left;
    const struct url_set *b = set->right;
    if (!a) {
        measure_list(set);
    } else if (!b) {
        set->probes = probes_not(a->probes);
        set->cost = set->part_cost = capped(a->cost + JOINT_COST);
        set->part_count = 1;
    } else if (set->kind == URLS_AND) {
        set->probes = probes_common(a->probes, b->probes);
        set->part_cost = capped(a->part_cost + b->part_cost + JOINT_COST);
        set->part_count = capped(a->part_count * b->part_count);
        set->cost =
            capped(set->part_count == 1 ? set->part_cost : set->part_count * set->part_cost);
    } else {
        set->probes = probes_joined(a->probes, b->probes);
        set->cost = capped(a->cost + b->cost);
        set->part_cost = larger(a->part_cost, b->part_cost);
        set->part_count = capped(a->part_count + b->part_count);
    }
}

static void count_clauses(struct url_set *set)
{
    const struct url_set *a = set->left;
    const struct url_set *b = set->right;
    set->has_long_list |= (a && a->has_long_list) || (b && b->has_long_list);
    if (!a || !set->has_long_list) {
        set->clause_count = set->negated_clause_count = 1;
    } else if (!b) {
        set->clause_count = a->negated_clause_count;
        set->negated_clause_count = a->clause_count;
    } else if (set->kind == URLS_AND) {
        set->clause_count = capped(a->clause_count * b->clause_count);
        set->negated_clause_count = capped(a->negated_clause_count + b->negated_clause_count);
    } else {
        set->clause_count = capped(a->clause_count + b->clause_count);
        set->negated_clause_count = capped(a->negated_clause_count * b->negated_clause_count);
    }
}

static struct url_set *set_of(struct url_set wanted)
{
    struct url_set **found = tfind(&wanted, &interned_sets, compare_sets);
    if (found)
        return *found;
    struct url_set *set = scratch_allocate(sizeof *set);
    *set = wanted;
    measure(set);
    count_clauses(set);
    tsearch(set, &interned_sets, compare_sets);
    return set;
}

struct url_set *urls_listed(const struct url_list *list)
{
    for (enum url_form form = 0; form < URL_FORMS; form++)
        if (list->items[form].count > 0)
            return set_of((struct url_set){URLS_LISTED, list});
    return no_urls;
}

struct url_set *urls_not(struct url_set *set)
{
    if (set == no_urls || set == all_urls)
        return set == no_urls ? all_urls : no_urls;
    return set->kind == URLS_NOT ? set->left : set_of((struct url_set){URLS_NOT, .left = set});
}

struct url_set *urls_and(struct url_set *a, struct url_set *b)
{
    if (a == no_urls || b == all_urls || a == b)
        return a;
    return b == no_urls || a == all_urls ? b : set_of((struct url_set){URLS_AND, NULL, a, b});
}

struct url_set *urls_or(struct url_set *a, struct url_set *b)
{
    if (a == all_urls || b == no_urls || a == b)
        return a;
    return b == all_urls || a == no_urls ? b : set_of((struct url_set){URLS_OR, NULL, a, b});
}

static bool within(const struct url_set *a, const struct url_set *b, int *steps)
{
    if (a == b || a == no_urls || b == all_urls)
        return true;
    if (--*steps < 0)
        return false;
    if (a->kind == URLS_OR)
        return within(a->left, b, steps) && within(a->right, b, steps);
    if (b->kind == URLS_AND)
        return within(a, b->left, steps) && within(a, b->right, steps);
    if (b->kind == URLS_OR && (within(a, b->right, steps) || within(a, b->left, steps)))
        return true;
    if (a->kind == URLS_AND)
        return within(a->left, b, steps) || within(a->right, b, steps);
    return a->kind == URLS_NOT && b->kind == URLS_NOT && within(b->left, a->left, steps);
}

bool urls_within(const struct url_set *part, const struct url_set *whole)
{
    return within(part, whole, &(int){STEPS_MAX});
}

bool urls_depend_on_path(const struct url_set *set)
{
    const struct strings *items = set->list ? set->list->items : NULL;
    if (items)
        return items[FORM_PATH].count + items[FORM_ANYWHERE].count + items[FORM_IN_HTTP].count > 0;
    return (set->left && urls_depend_on_path(set->left)) ||
           (set->right && urls_depend_on_path(set->right));
}

bool urls_fit(const struct url_set *set)
{
    return set->part_cost <= REGEX_COST_MAX && set->part_count <= PARTS_MAX &&
           set->clause_count <= CLAUSES_MAX;
}

static void add_parts_of(struct strings *parts, const struct url_set *set)
{
    struct strings left = set->list ? parts_of_list(set->list) : (struct strings){0};
    struct strings right = {0};
    if (set->left)
        add_parts_of(set->kind == URLS_OR ? parts : &left, set->left);
    if (set->right)
        add_parts_of(set->kind == URLS_OR ? parts : &right, set->right);
    if (set->kind == URLS_ALL)
        APPEND(parts, "");
    if (set->kind == URLS_NOT)
        APPEND(parts, scratch_printf("(?!%s)", strings_join(left, "|")));
    for (size_t i = 0; set->kind == URLS_LISTED && i < left.count; i++)
        APPEND(parts, left.items[i]);
    for (size_t i = 0; i < left.count; i++)
        for (size_t j = 0; j < right.count; j++)
            APPEND(parts, scratch_printf("(?=%s)%s", left.items[i], right.items[j]));
}

struct strings urls_patterns(const struct url_set *set)
{
    ASSERT(!set->has_long_list);
    struct strings parts = {0};
    add_parts_of(&parts, set);
    for (size_t i = 0; i < parts.count; i++)
        parts.items[i] = scratch_printf("^%s", parts.items[i]);
    return parts;
}

const char *urls_name(const struct url_set *set)
{
    if (!set->left)
        return set->list ? set->list->name : "all";
    return set->kind == URLS_NOT ? scratch_printf("not-%s", urls_name(set->left))
                                 : urls_name(set->left);
}
