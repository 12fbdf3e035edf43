#include "server/registry/source_state.h"

#include "server/proxy/fetch.h"
#include "server/registry/access_records.h"
#include "server/registry/availability.h"
#include "server/registry/freshness.h"
#include "server/registry/mirrors.h"

void source_start_in_background(const struct registry_source *source, struct background_job job)
{
    struct registry_request *state = registry_request(source->params.request);
    ASSERT(!state->background_job);
    state->background_job = &job;
    /* Until a slow upstream's new index is whole, every client is given the old one. */
    fetch_start(&(struct fetch_params){.request = source->params.request,
                                       .always_finishes = state->target.path.class == PATH_INDEX});
    state->background_job = NULL;
}

bool request_may_ask_peers(const struct request *request)
{
    return !name_is_denied(request) && registry_request(request)->query_role != QUERY_IS_CREDENTIAL;
}

void source_choose_copy(struct registry_source *source, enum copy_purpose purpose)
{
    if (source->params.may_use_stored && !source->params.request->must_refetch)
        candidate_choose_copy(&source->candidate, source->params.request, purpose);
    /* A range is passed on so that it need not wait for a download that is under way. */
    const struct cached_copy *copy = &source->candidate.copy;
    if (source->passes_request_on && source->params.request->method == METHOD_GET && copy->entry &&
        purpose != COPY_FOR_OUTAGE && !copy_is_whole(copy))
        candidate_close(&source->candidate);
}

struct permission_inputs source_inputs_in_outage(const struct registry_source *source)
{
    struct cached_copy copy = {0};
    if (source->params.may_use_stored)
        copy = copies_choose(source->params.request, COPY_FOR_OUTAGE);
    struct permission_inputs inputs = permission_inputs_of_copy(source->params.request, &copy);
    inputs.anonymous = ANSWER_OUTAGE;
    inputs.client = inputs.login == LOGIN_ABSENT ? ANSWER_NOT_ASKED : ANSWER_OUTAGE;
    copy_release(&copy);
    return inputs;
}

bool source_may_fall_back_on_peers(const struct registry_source *source)
{
    const struct request *request = source->params.request;
    return has_peers() && source->has_client_waiting && source->params.may_use_stored &&
           !request->client.is_cache && !request->directives.only_if_cached &&
           registry_request(request)->query_role != QUERY_IS_CREDENTIAL;
}

bool source_has_fallback(const struct registry_source *source)
{
    struct permission_inputs inputs = source_inputs_in_outage(source);
    return source->has_client_waiting && source->timeout != TIMEOUT_FULL &&
           (permission_decide(&inputs) == ACTION_SERVE_CANDIDATE ||
            (source_may_fall_back_on_peers(source) &&
             mirrors_are_all_silent(source->params.request)));
}

enum source_state source_assume_outage(struct registry_source *source,
                                       enum credential_source credentials)
{
    *(credentials == CREDENTIALS_NONE ? &source->anonymous : &source->client) = ANSWER_OUTAGE;
    probe_close(&source->probe);
    return SOURCE_FALLING_BACK;
}
