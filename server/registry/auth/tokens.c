/* Reads Bearer challenges, and keeps tokens in a table where a new one replaces any in its slot. */
#include "server/registry/auth/tokens.h"

#include <ctype.h>
#include <jansson.h>

#include "server/io/loop.h"
#include "server/io/memory.h"
#include "server/registry/base/records.h"

enum {
    TOKENS = 256,
    USUAL_SECONDS = 60, /* the lifetime of a token that comes without `expires_in` */
    LONGEST_SECONDS = 3600,
};

static struct token {
    uint64_t subject;
    int64_t until_ms;
    char *text;
} tokens[TOKENS];

struct span challenge_parameter(struct span challenge, const char *name)
{
    for (bool is_bearer = span_skip(&challenge, SPAN("Bearer "));
         is_bearer && challenge.length > 0;) {
        struct span value = member_cut(&challenge);
        if (!span_matches(span_trim(span_cut(&value, '=')), span_from(name)))
            continue;
        return span_skip(&value, SPAN("\"")) ? span_cut(&value, '"') : value;
    }
    return (struct span){0};
}

static void write_escaped(struct buffer *out, struct span text)
{
    for (size_t i = 0; i < text.length; i++) {
        unsigned char c = (unsigned char)text.data[i];
        buffer_printf(out, isalnum(c) || strchr("-._:/", c) ? "%c" : "%%%02X", c);
    }
}

static bool is_visible_ascii(struct span text)
{
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] <= ' ' || text.data[i] > '~')
            return false;
    return text.length > 0;
}

bool token_write_url(struct buffer *out, const struct head *reply, struct span repository)
{
    struct span challenge = head_value(reply, FIELD_WWW_AUTHENTICATE);
    struct span realm = challenge_parameter(challenge, "realm");
    struct span service = challenge_parameter(challenge, "service");
    if (!is_visible_ascii(realm))
        return false;
    buffer_printf(out, "%.*s%cscope=repository:%.*s:pull", SPAN_ARGS(realm),
                  span_contains(realm, '?') ? '&' : '?', SPAN_ARGS(repository));
    if (service.data) {
        buffer_add(out, SPAN("&service="));
        write_escaped(out, service);
    }
    return true;
}

/* A worker has one configuration for life, so the address of a server's `struct url` identifies
 * that server. */
static uint64_t subject_of(const struct token_scope *scope)
{
    return record_subject(scope->repository,
                          (uintptr_t)scope->server + scope->is_for_gateway_login);
}

bool token_keep(const struct token_scope *scope, struct span body)
{
    json_t *answer = json_loadb(body.data, body.length, 0, NULL);
    const char *text = json_string_value(json_object_get(answer, "token"));
    json_int_t seconds = json_integer_value(json_object_get(answer, "expires_in"));
    text = text ? text : json_string_value(json_object_get(answer, "access_token"));
    seconds = seconds <= 0 ? USUAL_SECONDS : seconds < LONGEST_SECONDS ? seconds : LONGEST_SECONDS;
    bool is_usable = text && is_visible_ascii(span_from(text));
    if (is_usable) {
        uint64_t subject = subject_of(scope);
        /* The token is given up a tenth early, so that it cannot expire on its way upstream. */
        int64_t usable_ms = seconds * 1000 * 9 / 10;
        free(tokens[subject % TOKENS].text);
        tokens[subject % TOKENS] = (struct token){.subject = subject,
                                                  .until_ms = loop_now_ms() + usable_ms,
                                                  .text = must_have(strdup(text))};
    }
    json_decref(answer);
    return is_usable;
}

const char *token_find(const struct token_scope *scope)
{
    uint64_t subject = subject_of(scope);
    const struct token *token = &tokens[subject % TOKENS];
    return token->subject == subject && loop_now_ms() < token->until_ms ? token->text : NULL;
}
