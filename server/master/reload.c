/* Checks a new configuration against the running server, and switches to it. */
#include "server/master/reload.h"

#include <errno.h>
#include <stdio.h>

#include "server/ca/certificates.h"
#include "server/cache/purge.h"
#include "server/config/settings.h"
#include "server/control/control.h"
#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/master/logging.h"
#include "server/master/memory_budget.h"
#include "server/master/segment_attach.h"
#include "server/master/sockets.h"
#include "server/master/supervisor.h"
#include "shm/base/assertion.h"
#include "shm/base/clock.h"

enum {
    RELOAD_WAIT_MS = 10 * 1000
};

static const char *why_no_uring(int error)
{
    switch (error) {
    case LOOP_NOT_BUILT:
        return "this cachectld was built with a liburing older than 2.3";
    case EPERM:
    case ENOSYS:
        return "a seccomp profile or the sysctl kernel.io_uring_disabled blocks it";
    case ENOMEM:
        return "the limit on locked memory is too low for it";
    case EINVAL:
        return "it needs Linux 5.19 or later";
    default:
        return strerror(error);
    }
}

bool config_choose_loop(const struct config *config, enum loop_kind *loop, struct error *failure)
{
    *loop = LOOP_EPOLL;
    if (config->server.io == IO_EPOLL)
        return true;
    int error = loop_open(LOOP_IO_URING);
    if (!error) {
        loop_close();
        *loop = LOOP_IO_URING;
        return true;
    }
    if (config->server.io == IO_URING)
        return fail_because(failure, "io_uring is not available: %s; set [server] io = epoll",
                            why_no_uring(error));
    report("using epoll, since io_uring is not available: %s", why_no_uring(error));
    return true;
}

bool config_prepare(struct config *config, struct accounts *accounts, enum loop_kind *loop,
                    struct error *failure)
{
    return accounts_resolve(accounts, config, failure) &&
           config_choose_loop(config, loop, failure) && sockets_probe(config, failure) &&
           logging_reopen(config, failure) && certificates_prepare(config, MISSING_MAKE, failure);
}

void config_apply(void)
{
    struct daemon_state *daemon = &master.segment.header->daemon;
    snprintf(daemon->io, sizeof daemon->io, "%s", loop_name(master.loop));
    for (struct span rest = span_from(master.config->remarks ? master.config->remarks : "");
         rest.length > 0;) {
        struct span line = span_cut(&rest, '\n');
        report("%.*s", SPAN_ARGS(line));
    }
    master_publish_settings();
    master_publish_inspection();
    purge_rekeyed(false);
    master_apply_features();
    sockets_commit(master.config);
    logging_poll();
    supervisor_replace_children();
}

/* Gives each setting that only a restart can change its running value in `config`, and names in
 * `remark` those that differed. Only the sections without names are compared; they come first, and
 * in the same order in every configuration. */
static void keep_restart_settings(struct config *config, struct error *remark)
{
    struct buffer named = {0};
    struct section *old = master.config->sections;
    for (struct section *new = config->sections; new && !new->kind->named;
         new = new->next, old = old->next) {
        ASSERT(old && old->kind == new->kind);
        for (const struct setting *setting = new->kind->settings; setting->key; setting++) {
            struct key new_key = {.section = new, .setting = setting};
            struct key old_key = {.section = old, .setting = setting};
            if (setting->change != CHANGE_RESTART ||
                strcmp(key_text(new_key), key_text(old_key)) == 0)
                continue;
            buffer_printf(&named, "%s%s.%s", named.length ? ", " : "", new->kind->name,
                          setting->key);
            key_assign(config, new_key, key_text(old_key), NULL);
        }
    }
    if (named.length > 0)
        fail_because(remark, "a change to %s needs a restart", buffer_text(&named));
    buffer_free(&named);
}

/* The new workers start while the old ones still serve, so each needs a free process slot. */
static bool check_free_slots(const struct config *config, struct error *failure)
{
    uint32_t workers = config_workers(config);
    if (!slots_suffice(master.segment.slot_count, workers))
        return fail_because(failure, "more than %u workers need a restart",
                            (master.segment.slot_count - 1) / 2);
    return supervisor_has_room(workers) ||
           fail_because(failure,
                        "too many workers of earlier reloads still have connections; try "
                        "again when some have finished, or send them SIGTERM (cachectl stats "
                        "--json lists them)");
}

/* On success the master owns `config`, and has freed the old one. sockets_open() comes last of the
 * steps that may fail, since clients can connect as soon as it returns. */
static bool switch_to(struct config *config, struct error *remark)
{
    struct accounts accounts;
    enum loop_kind loop;
    ASSERT(config != master.config && !master.stopping);
    if (config->error)
        return fail_because(remark, "%s", config->error);
    keep_restart_settings(config, remark);
    if (!check_free_slots(config, remark) || !config_prepare(config, &accounts, &loop, remark) ||
        !segment_share(master.segment.fd, accounts.watchers, remark) ||
        !control_share(&accounts, remark) || !sockets_open(config, remark))
        return false;
    memory_budget_warn(config);
    config_free(master.config);
    proxy.config = master.config = config;
    master.accounts = accounts;
    master.loop = loop;
    config_apply();
    return true;
}

bool reload(struct error *remark)
{
    remark->text[0] = '\0';
    if (master.stopping)
        return fail_because(remark, "the server is stopping");
    struct config *config = features_load_config(master.source);
    if (switch_to(config, remark)) {
        report("reloaded%s%s", remark->text[0] ? "; " : "", remark->text);
        return true;
    }
    config_free(config);
    /* Reopen the old log all the same: the reload may have been meant to rotate it, and
     * config_prepare() may have opened the log of the rejected configuration. */
    logging_reopen(master.config, &(struct error){0});
    report("keeping the old configuration: %s", remark->text);
    return false;
}

struct reloading {
    struct error remark;
    int64_t until_ms;
};

static void await_new_workers(struct job *job)
{
    const struct reloading *reloading = job->state;
    if (supervisor_is_ready())
        job->answer = json_pack("{so ss*}", "remark", json_text(span_from(reloading->remark.text)),
                                "files", master.config->remarks);
    else if (clock_ms() > reloading->until_ms)
        job_fail(job, "the new workers do not start; see the server's messages");
}

void reload_begin_job(struct job *job)
{
    struct reloading *reloading = job->state = must_allocate(sizeof *reloading);
    if (!reload(&reloading->remark))
        job_fail(job, "%s; the old configuration stays", reloading->remark.text);
    reloading->until_ms = clock_ms() + RELOAD_WAIT_MS;
    job->step = await_new_workers;
    job->is_waiting = true;
}
