/* Writes and parses tokens and results, as lists of name=value pairs. Every string in this file is
 * part of the protocol between nodes. */
#include "server/cluster/peer_token.h"

#include <inttypes.h>
#include <stdio.h>

#include "server/http/pairs.h"
#include "server/io/address.h"
#include "server/request/scratch.h"

#define FIELD_START "Cachectl-Peer: "
#define BEFORE_HMAC "seal="
#define NUMBER_MAX (INT64_C(1) << 50)

static const char *const action_names[PEER_ACTION_COUNT] = {
    [PEER_ACTION_COPY] = "copy", [PEER_ACTION_OWN] = "own",   [PEER_ACTION_RELAY] = "relay",
    [PEER_ACTION_TAKE] = "take", [PEER_ACTION_PEEK] = "peek",
};
static const char *const result_names[RESULT_COUNT] = {
    [RESULT_HIT] = "hit",       [RESULT_STORED] = "stored",   [RESULT_PASSED] = "passed",
    [RESULT_FAILED] = "failed", [RESULT_REFUSED] = "refused", [RESULT_FULL] = "full",
};

/* Returns 0 for a number that is missing or malformed, or so large that arithmetic on it could
 * overflow. */
static int64_t number_named(struct span list, const char *name)
{
    struct span text = pairs_value(list, name);
    bool negative = span_skip(&text, SPAN("-"));
    uint64_t number = 0;
    if (!span_to_number(text, &number) || number > NUMBER_MAX)
        return 0;
    return negative ? -(int64_t)number : (int64_t)number;
}

static void copy_named(struct span list, const char *name, char text[static NODE_NAME_SIZE])
{
    snprintf(text, NODE_NAME_SIZE, "%.*s", SPAN_ARGS(pairs_value(list, name)));
}

static struct in6_addr address_named(struct span list, const char *name)
{
    char text[NODE_NAME_SIZE];
    struct in6_addr address;
    copy_named(list, name, text);
    return address_parse(text, &address) ? address : in6addr_any;
}

/* A zero is left out, since a missing number is read as 0. */
static void write_number(struct buffer *out, const char *name, int64_t number)
{
    if (number)
        buffer_printf(out, "%s=%" PRId64 ", ", name, number);
}

static void write_address(struct buffer *out, const char *name, struct in6_addr address)
{
    char text[INET6_ADDRSTRLEN];
    if (!IN6_IS_ADDR_UNSPECIFIED(&address))
        buffer_printf(out, "%s=%s, ", name, address_format(address, text));
}

/* Commas and quotes are percent-encoded: a comma would end the value, and a quote would hide the
 * comma that does. */
static void write_urls(struct buffer *out, const char *name, struct span urls)
{
    if (urls.length == 0)
        return;
    buffer_printf(out, "%s=", name);
    for (const char *at = urls.data; at < urls.data + urls.length; at++)
        if (*at == ',' || *at == '"')
            buffer_printf(out, "%%%02X", *at);
        else
            buffer_add_char(out, *at);
    buffer_add(out, SPAN(", "));
}

struct hmac peer_token_write(struct buffer *head, const struct peer_token *token,
                             const struct hmac_key *key)
{
    ASSERT(token->action < PEER_ACTION_COUNT);
    buffer_printf(head, FIELD_START "ask=%s, from=%s, region=%s, to=%s, ",
                  action_names[token->action], token->from, token->region, token->to);
    write_number(head, "sent", token->sent_ms);
    write_number(head, "nonce", token->nonce);
    write_number(head, "site", token->site_scope);
    write_address(head, "client", token->client);
    write_address(head, "destination", token->destination);
    write_number(head, "port", token->destination_port);
    write_number(head, "loopback", token->may_reach_loopback);
    write_number(head, "age", token->max_age_ms);
    write_number(head, "held", token->max_held_us);
    write_number(head, "private", token->keeps_private);
    buffer_printf(head, "seen=%" PRIu64 ", rules=%" PRIu64 ", " BEFORE_HMAC, token->purges_seen,
                  token->rules);
    struct hmac hmac = hmac_of(key, SPAN("pass"), buffer_span(head));
    buffer_printf(head, "%.*s\r\n", HMAC_LENGTH, hmac.text);
    return hmac;
}

bool peer_token_read(const struct head *head, const struct hmac_key *key, struct peer_token *token,
                     struct hmac *hmac)
{
    if (head->field_count == 0 || head->fields[head->field_count - 1].id != FIELD_CACHECTL_PEER)
        return false;
    struct span list = head->fields[head->field_count - 1].value;
    struct span signed_text = {head->text.data,
                               (size_t)(list.data + list.length - head->text.data)};
    if (list.length < HMAC_LENGTH || !hmac_remove(&signed_text, key, SPAN("pass")))
        return false;
    memcpy(hmac->text, signed_text.data + signed_text.length, HMAC_LENGTH);
    *token =
        (struct peer_token){.action = pairs_choice(list, "ask", action_names, PEER_ACTION_COUNT),
                            .sent_ms = number_named(list, "sent"),
                            .nonce = number_named(list, "nonce"),
                            .site_scope = number_named(list, "site"),
                            .client = address_named(list, "client"),
                            .destination = address_named(list, "destination"),
                            .destination_port = number_named(list, "port"),
                            .may_reach_loopback = number_named(list, "loopback"),
                            .max_age_ms = number_named(list, "age"),
                            .max_held_us = number_named(list, "held"),
                            .purges_seen = pairs_number(list, "seen"),
                            .rules = pairs_number(list, "rules"),
                            .keeps_private = number_named(list, "private")};
    copy_named(list, "from", token->from);
    copy_named(list, "region", token->region);
    copy_named(list, "to", token->to);
    return token->action < PEER_ACTION_COUNT;
}

void peer_result_write(struct buffer *head, const struct peer_result *peer_result, int status,
                       const struct hmac_key *key, const struct hmac *token)
{
    ASSERT(peer_result->result < RESULT_COUNT);
    SCRATCH_BUFFER(list);
    buffer_printf(list, "result=%s, status=%d, ", result_names[peer_result->result], status);
    write_number(list, "dated", peer_result->is_dated);
    write_number(list, "lifetime", peer_result->lifetime);
    write_number(list, "age", peer_result->age_ms);
    write_number(list, "held", peer_result->held_us);
    write_number(list, "loopback", peer_result->from_loopback);
    write_number(list, "rule", peer_result->rule_mark);
    write_number(list, "purged", peer_result->purged_hosts);
    write_urls(list, "redirects", peer_result->redirects);
    buffer_add(list, SPAN(BEFORE_HMAC));
    hmac_append(list, key, hmac_span(token));
    buffer_printf(head, FIELD_START "%.*s\r\n", SPAN_ARGS(buffer_span(list)));
}

bool peer_result_read(const struct head *reply, const struct hmac_key *key,
                      const struct hmac *token, struct peer_result *peer_result)
{
    struct span list = head_value(reply, FIELD_CACHECTL_PEER);
    if (!hmac_remove(&list, key, hmac_span(token)))
        return false;
    *peer_result =
        (struct peer_result){.result = pairs_choice(list, "result", result_names, RESULT_COUNT),
                             .is_dated = number_named(list, "dated"),
                             .lifetime = number_named(list, "lifetime"),
                             .age_ms = number_named(list, "age"),
                             .held_us = number_named(list, "held"),
                             .from_loopback = number_named(list, "loopback"),
                             .rule_mark = number_named(list, "rule"),
                             .purged_hosts = number_named(list, "purged"),
                             .redirects = pairs_value(list, "redirects")};
    return peer_result->result < RESULT_COUNT && number_named(list, "status") == reply->status;
}
