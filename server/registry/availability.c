#include "server/registry/availability.h"

#include "server/registry/keys.h"
#include "server/request/scratch.h"

bool has_peers(void)
{
    bool has_hook = false;
    FOR_EACH_HOOK (feature, is_stored_elsewhere)
        has_hook = true;
    return has_hook && !live_settings()->offline;
}

struct cached_copy available_copy(const struct request *request, const struct target *target)
{
    if (!target->registry || !path_is_stored(&target->path))
        return (struct cached_copy){0};
    struct cached_copy copy = copies_choose_at(request, target, COPY_FOR_OUTAGE);
    struct grantee grantee = grantee_of(registry_request(request));
    grantee.package = target->path.package;
    bool is_trusted = copy.is_granted && grant_is_trusted(&grantee, copy.meta.body_id);
    struct permission_inputs inputs = {.visibility = copy.proof.visibility,
                                       .login = is_trusted ? LOGIN_TRUSTED : LOGIN_ABSENT,
                                       .anonymous = ANSWER_OUTAGE,
                                       .client = is_trusted ? ANSWER_OUTAGE : ANSWER_NOT_ASKED};

    if (!copy.entry || copy.entry->meta.status != 200 || !copy_is_whole(&copy) ||
        permission_decide(&inputs) != ACTION_SERVE_CANDIDATE)
        copy_release(&copy);
    return copy;
}

static void ask_features(void *is_stored, struct span key)
{
    FOR_EACH_HOOK (feature, is_stored_elsewhere)
        *(bool *)is_stored |= feature->is_stored_elsewhere(key);
}

bool is_available_elsewhere(const struct target *target)
{
    SCRATCH_BUFFER(key);
    bool is_stored = false;
    if (!has_peers() || !target->registry || !path_is_stored(&target->path))
        return false;
    target_write_key(key, target);
    keys_visit_spellings(buffer_span(key), ask_features, &is_stored);
    if (!is_stored && span_contains(target->rest, '?')) {
        key->length = 0;
        keys_write_signed(key, target);
        keys_visit_spellings(buffer_span(key), ask_features, &is_stored);
    }
    return is_stored;
}

bool is_available(const struct request *request, const struct target *target)
{
    struct cached_copy copy = available_copy(request, target);
    bool is_here = copy.entry != NULL;
    copy_release(&copy);
    return is_here || is_available_elsewhere(target);
}
