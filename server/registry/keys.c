/* Maps a URL to its cache key and rule, for requests, purges and invalidation. */
#include "server/registry/keys.h"

#include "server/request/scratch.h"

struct registry_rules {
    /* The first is for a key that is a URL, and the second for one that differs from its URL. */
    struct rule_config of[2];
    struct rule_config side_request;
};

/* Writes the target's key over `key`, which holds the target's URL, and returns the rule for that
 * key. */
static const struct rule_config *replace_url_by_key(const struct config *config,
                                                    const struct target *target, struct buffer *key)
{
    SCRATCH_BUFFER(own_key);
    const struct registry_rules *rules = config->feature_states[registry_feature.index];
    target_write_key(own_key, target);
    bool differs = !span_equals(buffer_span(own_key), buffer_span(key));

    key->length = 0;
    buffer_add(key, buffer_span(own_key));
    return &rules->of[differs];
}

static const struct rule_config *built_in_rule(const struct config *config, struct buffer *key)
{
    struct url url;
    if (url_parse(buffer_span(key), &url))
        return NULL;
    struct target target = target_classify(target_among_all(config, &url));
    if (!path_is_stored(&target.path))
        return NULL;
    struct buffer plain = {0};
    if (kind_of(target.registry)->write_plain_path) {
        kind_of(target.registry)->write_plain_path(&plain, target.registry, target.rest);
        target.rest = buffer_span(&plain);
    }
    const struct rule_config *rule = replace_url_by_key(config, &target, key);
    buffer_free(&plain);
    return rule;
}

void keys_load_rules(struct config *config)
{
    struct registry_rules *rules = arena_allocate(&config->arena, sizeof *rules);
    for (int key_differs = 0; key_differs < 2; key_differs++) {
        struct rule_config *rule = &rules->of[key_differs];
        *rule = config->no_rule;
        rule->follow_redirects = true;
        rule->key = key_differs ? "" : NULL;
        /* The core is to store private objects too: auth/permission.h guards them. */
        rule->share_private = true;
    }
    rules->side_request = config->no_rule;
    rules->side_request.follow_redirects = true;
    config->feature_states[registry_feature.index] = rules;
    config->built_in_rule = built_in_rule;
}

const struct rule_config *keys_side_request_rule(void)
{
    const struct registry_rules *rules = proxy.config->feature_states[registry_feature.index];
    return &rules->side_request;
}

void keys_write_signed(struct buffer *out, const struct target *target)
{
    struct target unsigned_target = *target;
    unsigned_target.rest.length = span_find(target->rest, '?');
    target_write_key(out, &unsigned_target);
    buffer_add(out, SPAN(SIGNED_FILE_QUERY));
}

void keys_apply(struct request *request)
{
    const struct registry_request *state = registry_request(request);
    const struct registry_rules *rules = proxy.config->feature_states[registry_feature.index];
    const struct rule_config *rule = &rules->of[0]; /* with which no signature is stored */
    ASSERT(is_for_stored_path(state));
    SCRATCH_BUFFER(key);
    if (state->query_role == QUERY_IS_PART_OF_NAME) {
        url_write(key, &request->url);
        rule = replace_url_by_key(proxy.config, &state->target, key);
    } else {
        keys_write_signed(key, &state->target);
    }
    request_set_key(request, buffer_span(key), rule);
    request->scope = SCOPE_REGISTRIES;
}

enum spelling {
    UPPER_CASE_ESCAPES, /* as pip and pnpm write them */
    LOWER_CASE_ESCAPES, /* as apt and npm do */
    PLAIN_PLUS,
    SPELLINGS,
};

/* Clients differ in the case of their escapes, and in whether they escape '+'. */
static void write_spelling(struct buffer *out, struct span key, enum spelling spelling)
{
    while (key.length > 0 && key.data[0] != '?') {
        size_t length = key.length;
        unsigned char c = (unsigned char)url_next_decoded(&key);
        bool escapes = c == '+' ? spelling != PLAIN_PLUS : length - key.length > 1;
        buffer_printf(out,
                      !escapes                         ? "%c"
                      : spelling == LOWER_CASE_ESCAPES ? "%%%02x"
                                                       : "%%%02X",
                      c);
    }
    buffer_add(out, key);
}

void keys_visit_spellings(struct span key, void (*visit)(void *context, struct span key),
                          void *context)
{
    SCRATCH_BUFFER(other);
    visit(context, key);
    if (!span_contains(key, '%') && !span_contains(key, '+'))
        return;
    for (enum spelling spelling = 0; spelling < SPELLINGS; spelling++) {
        other->length = 0;
        write_spelling(other, key, spelling);
        if (!span_equals(buffer_span(other), key))
            visit(context, buffer_span(other));
    }
}

bool url_is_reserved(const struct url *url)
{
    return target_classify(target_among_all(proxy.config, url)).path.class == PATH_RESERVED;
}

/* Any client can send a write, so only one that the upstream has carried out may remove a copy. */
bool is_exempt_from_invalidation(const struct request *request, const struct head *reply,
                                 const struct url *url)
{
    /* A purge takes a host with a final dot for the same host. */
    struct url plain = *url;
    plain.authority.host = host_without_dot(url->authority.host);
    bool has_succeeded = reply && reply->status / 100 == 2;
    switch (target_classify(target_among_all(proxy.config, &plain)).path.class) {
    case PATH_RESERVED:
        return true;
    case PATH_DIGEST:
        /* No upload can change such content, and other packages may share the copy. */
        return !has_succeeded || request->method != METHOD_DELETE || url != &request->url;
    case PATH_INDEX:
    case PATH_FILE:
        return !has_succeeded && !request->site;
    default:
        return false;
    }
}
