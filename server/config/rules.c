/* Checks and applies the [rule] sections. */
#include "server/config/rules.h"

#include <xxhash.h>

#include "server/config/host_lists.h"
#include "server/config/settings.h"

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

/* If the URL cannot be parsed or a match is abandoned, a blocking rule applies and any other does
 * not. */
static bool rule_matches(const struct rule_config *rule, struct span url)
{
    struct url parsed;
    if (rule->lists.count > 0) {
        const char *error = url_parse(url, &parsed);
        if (!(error ? rule->block : list_conditions_hold(&rule->lists, &parsed.authority)))
            return false;
    }
    return !rule->match || pattern_finds(rule->match, url, rule->block);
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
        if (rule_matches(config->rules.items[i], url))
            rule = config->rules.items[i];
    if (rule->key)
        pattern_substitute(rule->match, rule->key, url, key);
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

bool rule_check(struct config *config, const struct rule_config *rule)
{
    const struct section *section = &rule->section;
    if (!rule->match && (rule->key || rule->lists.count == 0))
        return config_fail(config, section->place,
                           "[rule %s] has no match; add one, as in match = \\.deb$", section->name);
    const char *bad_reference = rule->key ? pattern_bad_reference(rule->match, rule->key) : NULL;
    if (bad_reference)
        return config_fail(config, place_of(section, &rule->key),
                           "\"%.8s\" in key names no group of match; write $1, $2 and so on, or $$",
                           bad_reference);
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
