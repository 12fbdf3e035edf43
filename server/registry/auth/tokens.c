/* Reads Bearer challenges, and keeps tokens in a table in shared memory, which takes no lock. */
#include "server/registry/auth/tokens.h"

#include <ctype.h>
#include <jansson.h>
#include <sys/mman.h>

#include "server/io/loop.h"
#include "server/registry/base/records.h"
#include "server/request/scratch.h"

enum {
    TOKENS = 1024,
    TEXT_MAX = 16 * 1024, /* servers take no longer header line */
    USUAL_SECONDS = 60,   /* the lifetime of a token that comes without `expires_in` */
    LONGEST_SECONDS = 3600,
};

/* A new token replaces any other in its slot. */
struct token {
    /* Of the text, the expiry and the scope, so a half-written slot matches no scope. */
    uint64_t checksum;
    int64_t until_ms;
    size_t length;
    char text[TEXT_MAX]; /* the origin, a space, and the token */
};

/* The table's pages take memory only once they are used. */
static struct token *tokens;

bool tokens_map(void)
{
    void *memory = tokens ? tokens
                          : mmap(NULL, TOKENS * sizeof *tokens, PROT_READ | PROT_WRITE,
                                 MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    tokens = memory == MAP_FAILED ? NULL : memory;
    return tokens != NULL;
}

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
    buffer_printf(out, "%.*s%cscope=repository:", SPAN_ARGS(realm),
                  span_contains(realm, '?') ? '&' : '?');
    write_escaped(out, repository);
    buffer_add(out, SPAN(":pull"));
    if (service.data) {
        buffer_add(out, SPAN("&service="));
        write_escaped(out, service);
    }
    return true;
}

static uint64_t subject_of(const struct token_scope *scope)
{
    SCRATCH_BUFFER(text);
    url_write(text, scope->server);
    buffer_printf(text, " %.*s %u", SPAN_ARGS(scope->repository), scope->use);
    return record_subject(buffer_span(text), scope->login_hash);
}

static uint64_t checksum_of(struct span text, int64_t until_ms, uint64_t subject)
{
    return record_subject(text, subject + (uint64_t)until_ms);
}

bool token_keep(const struct token_scope *scope, const struct url *origin, struct span body)
{
    SCRATCH_BUFFER(kept);
    json_t *answer = json_loadb(body.data, body.length, 0, NULL);
    const char *text = json_string_value(json_object_get(answer, "token"));
    json_int_t seconds = json_integer_value(json_object_get(answer, "expires_in"));
    text = text ? text : json_string_value(json_object_get(answer, "access_token"));
    seconds = seconds <= 0 ? USUAL_SECONDS : seconds < LONGEST_SECONDS ? seconds : LONGEST_SECONDS;
    url_write_origin(kept, origin);
    buffer_printf(kept, " %s", text ? text : "");
    bool is_usable = text && is_visible_ascii(span_from(text)) && kept->length <= TEXT_MAX;
    json_decref(answer);
    if (!is_usable)
        return false;
    uint64_t subject = subject_of(scope);
    struct token *token = &tokens[subject % TOKENS];
    /* The token is given up a tenth early, so that it cannot expire on its way upstream. */
    int64_t until_ms = loop_now_ms() + seconds * 1000 * 9 / 10;
    memcpy(token->text, kept->data, kept->length);
    token->length = kept->length;
    token->until_ms = until_ms;
    token->checksum = checksum_of(buffer_span(kept), until_ms, subject);
    return true;
}

bool token_write(const struct token_scope *scope, struct buffer *line, struct buffer *origin)
{
    SCRATCH_BUFFER(kept);
    uint64_t subject = subject_of(scope);
    const struct token *token = &tokens[subject % TOKENS];
    int64_t until_ms = token->until_ms;
    if (loop_now_ms() >= until_ms)
        return false;
    buffer_add(kept, (struct span){token->text, size_at_most(token->length, TEXT_MAX)});
    struct span text = buffer_span(kept);
    if (token->checksum != checksum_of(text, until_ms, subject))
        return false;
    struct span kept_origin = span_cut(&text, ' ');
    if (origin)
        buffer_add(origin, kept_origin);
    buffer_printf(line, "Authorization: Bearer %.*s\r\n", SPAN_ARGS(text));
    return true;
}
