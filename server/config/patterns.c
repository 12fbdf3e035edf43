/* Compiles, matches and substitutes regular expressions, with PCRE2. */
#include "server/config/patterns.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>
#include <stdlib.h>

#include "server/config/types.h"
#include "shm/base/assertion.h"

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

void pattern_substitute(const pcre2_code *pattern, const char *replacement, struct span text,
                        struct buffer *result)
{
    ASSERT(match_data);
    /* `text` may point into `result`, so the new text is built here first. */
    static char rewritten[KEY_MAX];
    void *out = rewritten;
    PCRE2_SIZE length = sizeof rewritten;
    if (pcre2_substitute(pattern, units_of(text.data), text.length, 0, PCRE2_SUBSTITUTE_UNSET_EMPTY,
                         match_data, limits, units_of(replacement), PCRE2_ZERO_TERMINATED, out,
                         &length) <= 0 ||
        length == 0)
        return;
    result->length = 0;
    buffer_add(result, (struct span){rewritten, length});
}

const char *pattern_bad_reference(const pcre2_code *pattern, const char *replacement)
{
    uint32_t groups = 0;
    pcre2_pattern_info(pattern, PCRE2_INFO_CAPTURECOUNT, &groups);
    for (const char *at = replacement; (at = strchr(at, '$')); at += 2) {
        const char *digits = at + 1 + (at[1] == '{');
        char *end;
        unsigned long group = strtoul(digits, &end, 10);
        if (at[1] != '$' && (!is_digit(*digits) || group > groups || group >= GROUPS_MAX ||
                             (at[1] == '{' && *end != '}')))
            return at;
    }
    return NULL;
}
