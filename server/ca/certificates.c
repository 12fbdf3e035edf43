/* Decides when certificates are signed, and tells the operator about the authority. */
#include "server/ca/certificates.h"

#include "server/config/inspect.h"
#include "server/config/settings.h"
#include "server/instance/state.h"
#include "server/io/report.h"
#include "shm/base/assertion.h"
#include "shm/base/clock.h"
#include "shm/text/units.h"

#include <unistd.h>

enum {
    RETRY_MS = 60 * 1000,
    WARN_EVERY_MS = 24 * 3600 * 1000,
    SET_BACK_SECONDS = 3600,
};

#define EXPIRY_WARNING                                                                             \
    "warning: the authority %s expires in %s; replace it before then, as cachectl-https(7) "       \
    "describes"

/* Returns true if it is time to warn that the authority will expire. Sets `left` to the time that
 * remains. */
static bool expires_soon(const struct certificates *certificates, struct figure *left)
{
    int64_t seconds = certificates->authority_ends_at - time(NULL);
    *left = format_duration(seconds > 0 ? (uint64_t)seconds * 1000 : 0);
    return seconds < AUTHORITY_WARNING_SECONDS;
}

/* Returns true if the authority behind `signed_now` differs from the one in use. */
static bool is_replaced(const struct certificates *signed_now)
{
    const char *old = master.config ? master.config->assets->certificates.authority : NULL;
    return old && signed_now->authority && strcmp(old, signed_now->authority) != 0;
}

/* `is_real` is false if the configuration is only being checked. */
static void add_remarks(struct config *config, const char *path, const struct signing *signing,
                        bool is_real)
{
    struct figure left;
    if (signing->is_new && !is_real)
        config_remark(config, "%s: a new authority will be made there", path);
    else if (signing->is_new || is_replaced(&signing->certificates))
        config_remark(config,
                      "%s: this is a new authority; clients must install its certificate, which "
                      "\"cachectl ca\" prints",
                      path);
    if (signing->is_exposed)
        config_remark(config,
                      "warning: others may read or replace the authority's key; run chmod 600 %s",
                      path);
    if (signing->strict_error)
        config_remark(
            config,
            "warning: strict clients, such as Python 3.13, will refuse the authority %s: %s", path,
            signing->strict_error);
    if (expires_soon(&signing->certificates, &left))
        config_remark(config, EXPIRY_WARNING, path, left.text);
}

bool certificates_prepare(struct config *config, enum if_missing if_missing, struct error *failure)
{
    struct signing signing;
    if (config->inspected.count == 0)
        return true;
    const char *path = inspect_authority_path(config);
    const char *old = master.config && master.config->assets->certificates.authority
                          ? inspect_authority_path(master.config)
                          : NULL;
    /* A changed path must not lead to a new authority, which no client would trust. */
    if (old && access(old, F_OK) == 0 && access(path, F_OK) < 0)
        return fail_because(failure,
                            "the authority that clients trust is %s, and would now be looked for "
                            "at %s; move it there, or away to have a new one made",
                            old, path);
    ASSERT(config->assets->certificates.count == 0);
    if (!signer_run(config, path, if_missing, &signing, failure))
        return false;
    add_remarks(config, path, &signing, if_missing != MISSING_PRETEND);
    config->assets->certificates = signing.certificates;
    return true;
}

/* Certificates are renewed halfway through their lifetime, or when the clock has been set back. */
static bool renewal_is_due(const struct certificates *certificates)
{
    int64_t age = time(NULL) - certificates->signed_at;
    int64_t half_lifetime = master.config->inspect.lifetime / 1000 / 2;
    return age >= half_lifetime || age < -SET_BACK_SECONDS;
}

/* Replaces `certificates` with newly signed ones. On failure it logs why, and keeps the old
 * ones. */
static bool renew(struct certificates *certificates, bool has_room)
{
    const char *path = inspect_authority_path(master.config);
    struct signing signing = {0};
    struct error failure;
    bool is_signed =
        has_room
            ? signer_run(master.config, path, MISSING_FAIL, &signing, &failure)
            : fail_because(&failure, "too many workers of earlier reloads still have connections");
    if (!is_signed) {
        report("cannot renew the certificates of [inspect] hosts, which are only tunnelled once "
               "those expire: %s",
               failure.text);
        return false;
    }
    if (is_replaced(&signing.certificates))
        report("%s now holds another authority, which clients must trust from now on", path);
    certificates_free(certificates);
    *certificates = signing.certificates;
    master_publish_inspection();
    return true;
}

static void warn_of_expiry_daily(const struct certificates *certificates)
{
    static int64_t warn_at_ms;
    struct figure left;
    if (clock_ms() < warn_at_ms)
        return;
    /* The first warning is among the configuration's remarks. */
    if (warn_at_ms && expires_soon(certificates, &left))
        report(EXPIRY_WARNING, inspect_authority_path(master.config), left.text);
    warn_at_ms = clock_ms() + WARN_EVERY_MS;
}

bool certificates_poll(bool has_room)
{
    static int64_t retry_at_ms;
    struct certificates *certificates = &master.config->assets->certificates;
    bool is_renewed = false;
    if (certificates->count == 0 || master.stopping)
        return false;
    if (renewal_is_due(certificates) && clock_ms() >= retry_at_ms) {
        is_renewed = renew(certificates, has_room);
        if (!is_renewed)
            retry_at_ms = clock_ms() + RETRY_MS;
    }
    warn_of_expiry_daily(certificates);
    return is_renewed;
}
