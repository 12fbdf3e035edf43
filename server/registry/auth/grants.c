/*
 * Keeps grants as records (see ../base/records.h). A grant counts only together with an older
 * RECORD_LOGIN_VALID, which grants_revoke() erases. So when the table evicts a record, grants can
 * be lost, but a revoked grant can never come back.
 */
#include "server/registry/auth/grants.h"

#include "server/registry/base/records.h"
#include "shm/base/assertion.h"

/* A subject is the hash under which a record is kept; see ../base/records.h. */
static uint64_t login_subject(const struct grantee *grantee)
{
    return record_subject(SPAN(""), grantee->login_id ^ grantee->registry->upstream_hash);
}

static uint64_t grant_subject(const struct grantee *grantee, uint64_t body_id)
{
    return record_subject(grantee->package, login_subject(grantee) ^ body_id);
}

void grant_add(const struct grantee *grantee, uint64_t body_id, int64_t asked_ns)
{
    ASSERT(grantee->login_id && body_id);
    uint64_t login = login_subject(grantee);
    /* A slow acceptance must not undo a refusal that came while it was on its way. */
    if (record_read(RECORD_LOGIN_REFUSED, login).written_ns >= asked_ns)
        return;
    if (!record_exists(record_read(RECORD_LOGIN_VALID, login)))
        record_write(RECORD_LOGIN_VALID, login, NULL);
    record_write(RECORD_GRANT, grant_subject(grantee, body_id), NULL);
}

void grant_remove(const struct grantee *grantee, uint64_t body_id, int64_t asked_ns)
{
    uint64_t subject = grant_subject(grantee, body_id);
    if (record_read(RECORD_GRANT, subject).written_ns < asked_ns)
        record_erase(RECORD_GRANT, subject);
}

void grants_revoke(const struct grantee *grantee)
{
    ASSERT(grantee->login_id);
    record_write(RECORD_LOGIN_REFUSED, login_subject(grantee), NULL);
    record_erase(RECORD_LOGIN_VALID, login_subject(grantee));
}

/* Returns INT64_MAX if there is no valid grant. */
static int64_t grant_age_ms(const struct grantee *grantee, uint64_t body_id)
{
    struct record grant = record_read(RECORD_GRANT, grant_subject(grantee, body_id));
    struct record login = record_read(RECORD_LOGIN_VALID, login_subject(grantee));
    return record_exists(login) && login.written_ns <= grant.written_ns ? grant.age_ms : INT64_MAX;
}

bool grant_exists(const struct grantee *grantee, uint64_t body_id)
{
    return grant_age_ms(grantee, body_id) < INT64_MAX;
}

bool grant_is_trusted(const struct grantee *grantee, uint64_t body_id)
{
    return grant_age_ms(grantee, body_id) < grantee->registry->config->trust_login;
}
