/* Compiles and matches regular expressions, and checks and applies the [rule] sections. */
#include "server/config/rules.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>
#include <stdlib.h>
#include <xxhash.h>

#include "server/config/settings.h"

enum {
    GROUPS_MAX = 32,
    STEPS_MAX = 200000,
    KEY_MAX = 128 * 1024
};

/* All matches share these, which the first pattern_finds() creates. No match's result is read after
 * its call has returned. */
static pcre2_match_data *match_data;
static pcre2_match_context *limits;

static const PCRE2_UCHAR *units_of(const void *text)
{
    return text;
}

static void free_pattern(void *pattern)
{
    pcre2_code_free(pattern);
}

const char *read_pattern(const struct value_context *context, char *text, void *value)
{
    int error;
    PCRE2_SIZE offset;
    pcre2_code **pattern = value;
    *pattern = NULL;
    if (means_none(context->type, text))
        return NULL;
    *pattern = pcre2_compile(units_of(text), PCRE2_ZERO_TERMINATED, 0, &error, &offset, NULL);
    if (*pattern) {
        pcre2_jit_compile(arena_own(context->arena, *pattern, free_pattern), PCRE2_JIT_COMPLETE);
        return NULL;
    }
    PCRE2_UCHAR message[256];
    pcre2_get_error_message(error, message, sizeof message);
    return arena_printf(context->arena, "%s, at character %zu of this regular expression", message,
                        offset + 1);
}

bool pattern_finds(const pcre2_code *pattern, struct span text, bool on_error)
{
    if (!match_data) {
        match_data = pcre2_match_data_create(GROUPS_MAX, NULL);
        limits = pcre2_match_context_create(NULL);
        pcre2_set_match_limit(limits, STEPS_MAX);
    }
    int result = pcre2_match(pattern, units_of(text.data), text.length, 0, 0, match_data, limits);
    return result >= 0 || (result != PCRE2_ERROR_NOMATCH && on_error);
}

static bool is_unreserved(char c)
{
    return (ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z') || is_digit(c) ||
           (c && strchr("-._~", c));
}

/* Removes the host's final dot and decodes unreserved characters, so that "%2Eexe" cannot slip past
 * a rule for ".exe". The result is `url` itself, or lies in one of the two buffers. */
static struct span normalize_for_matching(struct span url, struct buffer *undotted,
                                          struct buffer *plain)
{
    url = url_without_dot(url, undotted);
    if (!span_contains(url, '%'))
        return url;
    plain->length = 0;
    while (url.length > 0) {
        struct span before = url;
        char decoded = url_next_decoded(&url);
        buffer_add(plain, is_unreserved(decoded) ? (struct span){&decoded, 1}
                                                 : span_first(before, before.length - url.length));
    }
    return buffer_span(plain);
}

/* Replaces `key` with the rule's substitution on `url`, or leaves `key` alone if that fails. `url`
 * may point into `key`, so the result is built elsewhere first. */
static void rewrite(const struct rule_config *rule, struct span url, struct buffer *key)
{
    static char rewritten[KEY_MAX];
    void *out = rewritten;
    PCRE2_SIZE length = sizeof rewritten;
    if (pcre2_substitute(rule->match, units_of(url.data), url.length, 0,
                         PCRE2_SUBSTITUTE_UNSET_EMPTY, match_data, limits, units_of(rule->key),
                         PCRE2_ZERO_TERMINATED, out, &length) <= 0 ||
        length == 0)
        return;
    key->length = 0;
    buffer_add(key, (struct span){rewritten, length});
}

const struct rule_config *rules_apply_configured(const struct config *config, struct buffer *key)
{
    /* The buffers are static so that a request allocates nothing. Their contents do not outlive
     * this call, and nothing here calls back into other code. */
    static struct buffer undotted;
    static struct buffer plain;
    struct span url = config->rules.count
                          ? normalize_for_matching(buffer_span(key), &undotted, &plain)
                          : SPAN("");
    const struct rule_config *rule = &config->no_rule;
    for (size_t i = 0; i < config->rules.count && rule == &config->no_rule; i++)
        /* If a match is abandoned, a blocking rule applies and any other does not. */
        if (pattern_finds(config->rules.items[i]->match, url, config->rules.items[i]->block))
            rule = config->rules.items[i];
    if (rule->key)
        rewrite(rule, url, key);
    return rule;
}

const struct rule_config *rules_apply(const struct config *config, struct buffer *key)
{
    if (!config->built_in_rule)
        return rules_apply_configured(config, key);
    struct buffer url = {0};
    buffer_add(&url, buffer_span(key));
    const struct rule_config *rule = rules_apply_configured(config, key);
    const struct rule_config *built_in =
        rule->block || rule->bypass ? NULL : config->built_in_rule(config, &url);
    if (built_in) {
        key->length = 0;
        buffer_add(key, buffer_span(&url));
    }
    buffer_free(&url);
    return built_in ? built_in : rule;
}

/* Returns the first '$' that names no group of the pattern, or NULL. */
static const char *bad_reference(const struct rule_config *rule)
{
    uint32_t groups = 0;
    pcre2_pattern_info(rule->match, PCRE2_INFO_CAPTURECOUNT, &groups);
    for (const char *at = rule->key; (at = strchr(at, '$')); at += 2) {
        const char *digits = at + 1 + (at[1] == '{');
        char *end;
        unsigned long group = strtoul(digits, &end, 10);
        if (at[1] != '$' && (!is_digit(*digits) || group > groups || group >= GROUPS_MAX ||
                             (at[1] == '{' && *end != '}')))
            return at;
    }
    return NULL;
}

bool rule_check(struct config *config, const struct rule_config *rule)
{
    const struct section *section = &rule->section;
    if (!rule->match)
        return config_fail(config, section->place,
                           "[rule %s] has no match; add one, as in match = \\.deb$", section->name);
    if (rule->key && bad_reference(rule))
        return config_fail(config, place_of(section, &rule->key),
                           "\"%.8s\" in key names no group of match; write $1, $2 and so on, or $$",
                           bad_reference(rule));
    if (rule->consistency == CONSISTENCY_TTL && rule->ttl == TIME_UNSET)
        return config_fail(config, place_of(section, &rule->consistency),
                           "consistency = ttl needs a lifetime, as in ttl = 5m");
    if (rule->revalidate && rule_asks_for_leases(rule))
        return config_fail(
            config, place_of(section, &rule->revalidate),
            "revalidate = yes would leave no use for a lease; take one of the two out");
    if (rule->max_ttl != TIME_UNSET && rule->min_ttl > rule->max_ttl)
        return config_fail(config, place_of(section, &rule->min_ttl),
                           "min_ttl is longer than max_ttl");
    if (rule->heuristic_max != TIME_UNSET && rule->heuristic_min > rule->heuristic_max)
        return config_fail(config, place_of(section, &rule->heuristic_min),
                           "heuristic_min is longer than heuristic_max");
    if (rule->share_private)
        config_remark(config,
                      "%s: warning: share_private gives anyone what a login has fetched, private "
                      "packages and images included; a [registry] keeps those private",
                      place_of(section, &rule->share_private));
    return true;
}

static uint64_t digest_text(uint64_t digest, const char *text)
{
    return XXH3_64bits_withSeed(text, text ? strlen(text) + 1 : 0, digest);
}

void rules_digest(struct config *config)
{
    uint64_t matches = 0;
    for (size_t i = 0; i < config->rules.count; i++) {
        const struct rule_config *rule = config->rules.items[i];
        for (size_t key = 0; key < SECTION_KEYS_MAX; key++)
            config->rules_digest =
                digest_text(config->rules_digest, rule->section.written[key].text);
        /* A rule without a key still keeps its URLs from later rules, so its pattern counts. */
        matches =
            digest_text(digest_text(matches, text_of(&rule->section, &rule->match)), rule->key);
        config->keys_digest = rule->key ? matches : config->keys_digest;
    }
}
