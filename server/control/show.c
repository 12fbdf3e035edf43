/* Describes the stored entries of one URL as JSON. */
#include "server/control/show.h"

#include "server/access/access.h"
#include "server/cache/tier.h"
#include "server/config/listeners.h"
#include "server/config/rules.h"
#include "server/http/parse.h"
#include "server/http/storable.h"
#include "server/http/vary.h"
#include "server/instance/state.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "shm/base/clock.h"
#include "shm/store/hit_for_miss.h"
#include "shm/text/words.h"
#include "shm/watch/inspect.h"

/* Returns the name of the entry's site, or a JSON null for an entry of the forward proxy. */
static json_t *site_of(const struct entry *entry)
{
    const struct sites *sites = &master.config->sites;
    for (size_t i = 0; i < sites->count; i++)
        if (sites->items[i].scope == entry->scope)
            return json_text(span_from(sites->items[i].config->section.name));
    return !scope_is_forward(entry->scope) ? json_string("(intercepted, or no longer configured)")
                                           : json_null();
}

/* Returns the stored header fields as pairs, with the secrets of a confidential entry hidden. */
static json_t *fields_of(const struct entry *entry)
{
    struct head head = {0};
    json_t *fields = json_array();
    char *text = must_have(strndup(entry_head(entry).data, entry_head(entry).length));
    if (inspect_is_confidential(&master.segment, entry, entry->text))
        text_hide_secrets(text);
    parse_reply(&head, span_from(text));
    free(text);
    for (size_t i = 0; i < head.field_count; i++)
        json_array_append_new(fields, json_pack("[oo]", json_text(head.fields[i].name),
                                                json_text(head.fields[i].value)));
    head_free(&head);
    return fields;
}

/* Turns a field value that http/vary.c has normalised back into the form that a client would
 * write. */
static json_t *readable_value(struct span value)
{
    struct buffer text = {0};
    while (value.length > 0) {
        struct span weight = span_cut(&value, ',');
        uint64_t thousandths;
        buffer_add_text(&text, text.length ? ", " : "");
        buffer_add(&text, span_trim(span_cut(&weight, '\r')));
        if (span_to_number(weight, &thousandths) && thousandths < 1000)
            buffer_printf(&text, ";q=%g", (double)thousandths / 1000);
    }
    json_t *readable = json_text(buffer_span(&text));
    buffer_free(&text);
    return readable;
}

/* Returns the request fields that select this variant. A field that the request lacked is null. */
static json_t *variant_of(const struct entry *entry)
{
    json_t *variant = json_object();
    for (struct span rest = span_of(entry_variant(entry)); rest.length > 0;) {
        struct span value = span_cut(&rest, '\n');
        bool secret = vary_has_secret(value);
        bool present = span_contains(value, ':');
        struct span field = span_cut(&value, ':');
        struct span name = span_cut(&field, '=');
        char *key = must_have(strndup(name.data, name.length));
        json_object_set_new(variant, key,
                            !present ? json_null()
                            : secret ? json_string("(hidden)")
                                     : readable_value(value));
        free(key);
    }
    return variant;
}

/* Returns the entry's position in the stack, or a JSON null if it is not in the stack. */
static json_t *position_of(struct store *store, const struct entry *entry)
{
    uint32_t position;
    store_lock(store);
    bool ranked = entry->state == ENTRY_RANKED &&
                  stack_position(&store->segment->ranking.stack,
                                 entry_id_of(&store->segment->pool, entry), &position);
    store_unlock(store);
    return ranked ? json_integer(position) : json_null();
}

/* Returns how many bytes of a body in a sparse tier are neither there nor on their way. */
static uint64_t missing_bytes(const struct entry *entry, uint64_t length)
{
    uint64_t missing = 0;
    for (struct range gap = {0};
         gap.end < length &&
         (gap = tier_of(entry)->find_gap(entry, (struct range){gap.end, length})).end > 0;)
        missing += gap.end - gap.start;
    return missing;
}

static json_t *describe(struct store *store, const struct entry *entry)
{
    const struct object_meta *meta = &entry->meta;
    const struct body *body = entry_body(&store->segment->pool, entry);
    uint64_t size = tier_of(entry)->bodies_are_in_memory
                        ? body->filled
                        : entry_length(&store->segment->pool, entry);
    size = size == LENGTH_UNKNOWN ? 0 : size;
    uint64_t missing = missing_bytes(entry, size);
    json_int_t age = (clock_ms() - meta->born_ms) / 1000;
    uint32_t idle_ticks = ticks_from_ms(clock_ms()) - entry->rank.used_at;
    json_t *part = entry_is_part(entry)
                       ? json_pack("{sI sI}", "offset", (json_int_t)entry_part(entry).offset,
                                   "total", (json_int_t)entry_part(entry).total)
                       : json_null();
    struct object_view view = {0};
    inspect_object(store->segment, entry_id_of(&store->segment->pool, entry), entry->rank.hash,
                   &view, 0);
    int64_t left_ms = object_fresh_for_ms(&view, clock_ms());
    return json_pack(
        "{ss so so si sI sI sb so sI sI sI sI sb so so so}", "tier", tier_of(entry)->name,
        "position", position_of(store, entry), "site", site_of(entry), "status", meta->status,
        "size", (json_int_t)size, "missing_bytes", (json_int_t)missing, "complete",
        body->state == BODY_COMPLETE && missing == 0, "part", part, "hits",
        (json_int_t)entry->rank.hits, "idle_seconds",
        entry->state == ENTRY_RANKED ? (json_int_t)idle_ticks * TICK_MS / 1000 : 0, "age_seconds",
        age, "lifetime_seconds", (json_int_t)meta->lifetime, "fresh", left_ms > 0, "lease_seconds",
        view.leased ? json_integer(left_ms / 1000) : json_null(), "varies_on", variant_of(entry),
        "fields", fields_of(entry));
}

/* Adds why the last reply for this key was not stored, if a hit-for-miss record says so. */
static void add_uncacheable_reason(json_t *answer, uint64_t hash)
{
    int64_t recorded_ms;
    uint8_t reason = hit_for_miss_read(&master.segment, hash, &recorded_ms);
    if (reason != CACHEABLE && reason < UNCACHEABLE_REASONS)
        json_object_update_new(answer, json_pack("{ss ss sI}", "reason", uncacheable_name(reason),
                                                 "explanation", uncacheable_explanation(reason),
                                                 "refused_seconds_ago",
                                                 (json_int_t)(clock_ms() - recorded_ms) / 1000));
}

static void add_variants(json_t *variants, struct store *store, struct bytes key)
{
    struct found_entries found;
    store_lookup(store, key, segment_hash(store->segment, key), &found);
    for (size_t i = 0; i < found.count; i++)
        json_array_append_new(variants, describe(store, found.entries[i]));
    store_release_found(store, &found);
}

/* Replaces the URL in `job->text` with its cache key. Returns why the URL is blocked, or a JSON
 * null if it is not. */
static json_t *apply_rules(struct job *job)
{
    struct buffer typed = {0};
    struct url url;
    struct failure failure;
    buffer_add(&typed, buffer_span(&job->text));
    const struct rule_config *rule = rules_apply(master.config, &job->text);
    bool is_open =
        url_parse(buffer_span(&typed), &url) ||
        access_url_is_allowed(&url, rule, config_likely_scope(master.config, &url) == 0, &failure);
    buffer_free(&typed);
    return is_open ? json_null() : json_text(span_from(failure.detail));
}

void command_show(struct job *job)
{
    if (!job_read_url(job, job->words[1]))
        return;
    json_t *blocked = apply_rules(job);
    struct bytes key = bytes_of(buffer_span(&job->text));
    json_t *variants = json_array();
    FOR_EACH_TIER (tier)
        add_variants(variants, tier->store, key);
    job->answer = json_pack("{so sb so so*}", "url", json_text(span_of(key)), "stored",
                            json_array_size(variants) > 0, "blocked", blocked, "hint",
                            json_array_size(variants) > 0 ? NULL : job_url_hint(job));
    /* Most URLs have one variant, so the keys of the first also stand at the top level. */
    if (json_array_size(variants) > 0)
        json_object_update(job->answer, json_array_get(variants, 0));
    json_object_set_new(job->answer, "variants", variants);
    add_uncacheable_reason(job->answer, segment_hash(&master.segment, key));
}
