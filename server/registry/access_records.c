/* Turns the upstream's answers into records, grants and changes of visibility. */
#include "server/registry/access_records.h"

#include "server/registry/copies.h"
#include "server/registry/index_set.h"
#include "server/registry/tag_history.h"

enum {
    /* After this long, a name that has become public is noticed even if only logins ask for it. */
    KNOWN_PRIVATE_MS = 10 * 60 * 1000
};

static uint64_t subject_of_name(const struct request *request)
{
    return record_subject(registry_request(request)->target.path.package, request->hash);
}

static uint64_t subject_of_package(const struct request *request)
{
    const struct target *target = &registry_request(request)->target;
    return record_subject(target->path.package, target->registry->upstream_hash);
}

void record_anonymous_denial(const struct probe *probe)
{
    const struct request *request = probe->params.request;
    ASSERT(probe->params.credentials == CREDENTIALS_NONE && probe->answer == ANSWER_DENIED);
    const struct target *target = &registry_request(request)->target;
    enum denial denial = denial_of(probe->upstream, &target->path);
    /* Some servers refuse every HEAD. */
    bool was_head = probe->method == PROBE_AS_CLIENT_SENT && request->method == METHOD_HEAD;
    /* A mirror lacks lists while it syncs. Whether a repository is public shows in its signed
     * index. */
    if (denial == DENIAL_OTHER || was_head ||
        (denial == DENIAL_ABSENT && index_set_has_list(request)))
        return;
    /* To a narrow request, a 404 may say only that the tag is in none of the formats that it names.
     */
    bool is_about_form = denial == DENIAL_ABSENT && registry_request(request)->has_narrow_accept;
    if (!is_about_form)
        record_write(RECORD_NAME_DENIED, subject_of_name(request), NULL);
    bool was_public = copies_make_private(request, denial == DENIAL_ABSENT);
    if (was_public || denial != DENIAL_ABSENT)
        record_write(RECORD_NAME_WITHDRAWN, subject_of_name(request), NULL);
    /* Files and tags come and go in a public package too, and some stores refuse what is not there.
     * So only the refusal of a public index is taken to be about the whole package. */
    bool was_public_index = was_public && target->path.class == PATH_INDEX;
    if (was_public_index && denial != DENIAL_ABSENT)
        package_mark_private(&registry_request(request)->package);
    else if (was_public_index || probe->upstream->reply.status == 401)
        package_require_revalidation(&registry_request(request)->package);
}

void record_anonymous_success(const struct request *request)
{
    record_erase(RECORD_NAME_DENIED, subject_of_name(request));
    record_erase(RECORD_NAME_WITHDRAWN, subject_of_name(request));
    record_erase(RECORD_PACKAGE_NEEDS_TOKEN, subject_of_package(request));
}

bool name_is_denied(const struct request *request)
{
    return record_exists(record_read(RECORD_NAME_DENIED, subject_of_name(request)));
}

bool is_overruled_by_denial(const struct request *request, const struct public_proof *proof)
{
    struct record denial = record_read(RECORD_NAME_DENIED, subject_of_name(request));
    return record_exists(denial) && proof->proved_ns <= denial.written_ns;
}

bool name_is_withdrawn(const struct request *request)
{
    return record_exists(record_read(RECORD_NAME_WITHDRAWN, subject_of_name(request)));
}

void record_client_denial(const struct probe *probe, bool had_grant)
{
    const struct request *request = probe->params.request;
    const struct registry_request *state = registry_request(request);
    ASSERT(probe->params.credentials == CREDENTIALS_OF_CLIENT);
    ASSERT(probe->answer == ANSWER_DENIED || probe->answer == ANSWER_REDIRECT_FAILED);
    struct grantee grantee = grantee_of(state);
    enum denial denial = denial_of(probe->upstream, &state->target.path);
    if (!probe->upstream->has_reply && !probe->upstream->was_redirected)
        return;
    copies_end_grants(request, &(struct grant_ending){.made_before_ns = INT64_MAX});
    tag_forget_for_login(request);
    if (denial == DENIAL_REFUSED || (denial == DENIAL_REDIRECT && had_grant))
        grants_revoke(&grantee);
}

void record_client_success(const struct request *request, uint64_t body_id, int64_t asked_ns,
                           bool is_own_download)
{
    struct grantee grantee = grantee_of(registry_request(request));
    grant_add(&grantee, body_id, asked_ns);
    record_write(RECORD_SAME_FOR_LOGINS, body_id, NULL);
    copies_end_grants(request, &(struct grant_ending){.made_before_ns = asked_ns,
                                                      .given_body_id = body_id,
                                                      .spares_own_copy = is_own_download});
}

void record_unstored_reply(const struct request *request, int status)
{
    /* A login that may not publish may still read. */
    if (status != 401 && !(status == 403 && request_is_safe(request)))
        return;
    struct buffer credentials = {0};
    credentials_write(&credentials, &request->head);
    struct grantee grantee = {.registry = registry_request(request)->target.registry,
                              .login_id = credentials_login_id(buffer_span(&credentials))};
    if (grantee.login_id)
        grants_revoke(&grantee);
    buffer_free(&credentials);
}

void record_name_private(const struct request *request)
{
    const struct target *target = &registry_request(request)->target;
    record_write(RECORD_NAME_PRIVATE, subject_of_name(request), NULL);
    /* A token is for a whole repository, so what holds for one name there holds for all. */
    if (kind_of(target->registry)->uses_tokens && name_is_denied(request))
        record_write(RECORD_PACKAGE_NEEDS_TOKEN, subject_of_package(request), NULL);
}

bool name_is_known_private(const struct request *request)
{
    return record_read(RECORD_NAME_PRIVATE, subject_of_name(request)).age_ms < KNOWN_PRIVATE_MS ||
           record_read(RECORD_PACKAGE_NEEDS_TOKEN, subject_of_package(request)).age_ms <
               KNOWN_PRIVATE_MS;
}

bool is_known_same_for_logins(uint64_t body_id)
{
    return record_exists(record_read(RECORD_SAME_FOR_LOGINS, body_id));
}

void record_ordinary_copy(const struct request *request)
{
    record_write(RECORD_STORED_SINCE_START, request->hash + request->scope, NULL);
}

bool ordinary_copy_may_be_private(const struct request *request, const struct entry *entry)
{
    /* An Age field makes a new copy look old, so age alone does not tell. */
    return entry->meta.born_ms <= records_began_ns() / 1000000 &&
           !record_exists(record_read(RECORD_STORED_SINCE_START, request->hash + request->scope));
}
