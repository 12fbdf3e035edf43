/* "cache deny" and refresh_pattern. */
#include <inttypes.h>
#include <string.h>

#include "shm/text/units.h"
#include "tui/squid/regex.h"
#include "tui/squid/state.h"
#include "tui/squid/verdict.h"

enum {
    MINUTES_A_DAY = 24 * 60,
    MINUTES_MAX = 3650 * MINUTES_A_DAY,
};

static bool write_bypass(struct output *output, struct url_set *urls)
{
    if (urls->kind == URLS_OR && !urls->line)
        return write_bypass(output, urls->left) && write_bypass(output, urls->right);
    output->has_bypasses |= urls != no_urls;
    return output_rules(output, PART_BYPASSES, urls, urls->line, "bypass = yes");
}

/* What may be private is better not stored, so this errs towards bypassing. */
static void import_bypasses(struct import *import, const char *names)
{
    struct squid_lines lines = import_take(import, names, true);
    struct access_list list = {0};
    for (size_t i = 0; i < lines.count; i++)
        access_list_add_line(&list, &import->acls, lines.items[i], 0);
    access_list_finish(&list, true);
    struct verdict verdict = verdict_open();
    verdict_narrow(&verdict, &list,
                   &(struct request_group){ranges_of_addresses("all"), ranges_of_ports("1-65535"),
                                           REQUEST_CACHEABLE, true});
    if (verdict.is_open && !verdict.uncertainty && write_bypass(&import->output, verdict.blocked) &&
        write_bypass(&import->output, verdict.unlisted))
        return;
    struct squid_line *line =
        verdict.uncertainty ? verdict.uncertainty : list.items[list.count - 1].line;
    if (verdict.is_open)
        squid_add_note(line, "nothing is cached now; narrow or remove [rule uncached]");
    import->output.has_bypasses = true;
    output_rule(&import->output, PART_BYPASSES, "uncached", line, ".", "bypass = yes");
}

struct refresh {
    const char *pattern;
    bool ignores_case, overrides_expiry;
    uint64_t least, percent, most; /* the times are in minutes */
};

static const char *minutes_text(uint64_t minutes)
{
    if (minutes == 0)
        return "0s";
    if (minutes % MINUTES_A_DAY == 0)
        return scratch_printf("%" PRIu64 "d", minutes / MINUTES_A_DAY);
    return minutes % 60 == 0 ? scratch_printf("%" PRIu64 "h", minutes / 60)
                             : scratch_printf("%" PRIu64 "m", minutes);
}

static void read_refresh_option(struct squid_line *line, const char *option,
                                struct refresh *refresh)
{
    if (is_among(option, "override-expire"))
        refresh->overrides_expiry = true;
    else if (is_among(option, "ignore-private ignore-no-store ignore-auth"))
        squid_add_note(line,
                       scratch_printf("%s is not carried over; share_private in the rule would "
                                      "share what logins fetch too",
                                      option));
    else if (!is_among(option, "override-lastmod"))
        squid_add_note(line, scratch_printf("the option %s is not carried over", option));
}

static bool read_refresh(struct squid_line *line, struct refresh *refresh)
{
    size_t at = is_among(squid_word(line, 0), "-i +i");
    *refresh = (struct refresh){squid_word(line, at), is_among(squid_word(line, 0), "-i")};
    const char *percent = squid_word(line, at + 2);
    if (!parse_count(squid_word(line, at + 1), &refresh->least) ||
        !parse_count(squid_word(line, at + 3), &refresh->most) ||
        !parse_count(scratch_printf("%.*s", (int)strcspn(percent, ".%"), percent),
                     &refresh->percent))
        return false;
    if (refresh->percent > 100)
        squid_add_note(line, "the share is cut to 100%");
    refresh->percent = refresh->percent < 100 ? refresh->percent : 100;
    refresh->most = refresh->most < MINUTES_MAX ? refresh->most : MINUTES_MAX;
    refresh->least = refresh->least < refresh->most ? refresh->least : refresh->most;
    for (size_t i = at + 4; i < line->words.count; i++)
        read_refresh_option(line, line->words.items[i], refresh);
    return true;
}

static bool write_refresh_rule(struct output *output, struct squid_line *line,
                               const struct refresh *refresh)
{
    const char *pattern = regex_translate(refresh->pattern, refresh->ignores_case, SUBJECT_URL);
    if (!pattern)
        return false;
    if (is_among(pattern, "off no false none disabled"))
        pattern = scratch_printf("(?:%s)", pattern);
    struct strings settings = {0};
    APPEND(&settings, scratch_printf("heuristic = %" PRIu64 "%%", refresh->percent));
    if (refresh->least > 0)
        APPEND(&settings,
               scratch_printf("%s = %s", refresh->overrides_expiry ? "min_ttl" : "heuristic_min",
                              minutes_text(refresh->least)));
    APPEND(&settings, scratch_printf("heuristic_max = %s", minutes_text(refresh->most)));
    return output_rule(output, PART_LIFETIMES, "refresh", line, pattern,
                       strings_join(settings, "\n"));
}

/* Returns whether the line matches every URL. */
static bool import_refresh(struct output *output, struct squid_line *line)
{
    struct refresh refresh;
    if (!read_refresh(line, &refresh)) {
        squid_add_note(line, "not carried over: expected [-i] PATTERN MINUTES PERCENT MINUTES");
        return false;
    }
    bool is_for_all = is_among(refresh.pattern, ". .* ^ ^.* .+");
    if ((after_prefix(refresh.pattern, "^ftp:") || after_prefix(refresh.pattern, "^gopher:")) &&
        !strchr(refresh.pattern, '|')) {
        squid_add_note(line, "not needed: cachectl fetches only http and https URLs");
    } else if (is_for_all && refresh.least == 0) {
        output_set(output, PART_CACHE, "heuristic",
                   scratch_printf("%" PRIu64 "%%", refresh.percent));
        output_set(output, PART_CACHE, "heuristic_max", minutes_text(refresh.most));
    } else if (!write_refresh_rule(output, line, &refresh)) {
        squid_add_note(line,
                       "not carried over: the pattern cannot be translated; add a [rule] for it");
    }
    return is_for_all;
}

void import_caching(struct import *import)
{
    import_bypasses(import, "cache no_cache");
    import_bypasses(import, "store_miss");
    import_bypasses(import, "send_hit");
    struct squid_lines lines = import_take(import, "refresh_pattern", false);
    bool has_ended = false;
    for (size_t i = 0; i < lines.count; i++) {
        if (has_ended)
            squid_add_note(
                lines.items[i],
                "left out: Squid never used it, since an earlier pattern matches every URL");
        else
            has_ended = import_refresh(&import->output, lines.items[i]);
    }
}
