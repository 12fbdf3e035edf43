/* The master's start, main loop and shutdown. */
#include "server/master/master.h"

#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "server/ca/certificates.h"
#include "server/cache/attach.h"
#include "server/cache/purge.h"
#include "server/cache/tier.h"
#include "server/control/commands.h"
#include "server/control/control.h"
#include "server/io/report.h"
#include "server/io/tls_tickets.h"
#include "server/master/logging.h"
#include "server/master/memory_budget.h"
#include "server/master/notify.h"
#include "server/master/reload.h"
#include "server/master/segment_attach.h"
#include "server/master/sockets.h"
#include "server/master/supervisor.h"
#include "server/stats/sampler.h"
#include "server/stats/savings.h"
#include "shm/base/assertion.h"
#include "shm/base/clock.h"
#include "shm/base/version.h"
#include "shm/text/units.h"

enum {
    START_TIMEOUT_MS = 10 * 1000,
    HELPERS_WAIT_MS = 1000,
    NAMES_CHECK_MS = 250,
    HEADROOM_CHECK_MS = 2000,
    STOP_GRACE_MS = 2000,
};

/* When children that have not finished stopping get SIGKILL. */
static int64_t kill_at_ms = INT64_MAX;

/* Blocks the signals that the master or a child handles, and returns a signalfd for them. Children
 * inherit the mask, so a ^C at the terminal reaches them only through the master. */
static int open_signals(void)
{
    static const int handled[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGCHLD, SIGNAL_RETIRE};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < sizeof handled / sizeof *handled; i++) {
        sigaddset(&set, handled[i]);
        signal(handled[i], SIG_DFL);
    }
    sigprocmask(SIG_BLOCK, &set, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    return signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
}

static void raise_limit(__rlimit_resource_t resource)
{
    struct rlimit limit;
    if (getrlimit(resource, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(resource, &limit);
    }
}

static void prepare_process(void)
{
    /* Fill any closed standard descriptor. Otherwise the segment might be opened as stderr, and
     * messages would overwrite it. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
            abort();
    raise_limit(RLIMIT_NOFILE);
    raise_limit(RLIMIT_MEMLOCK);
}

/* Begins a graceful stop. A second call has the children killed without waiting for them to
 * drain. */
static void stop(void)
{
    kill_at_ms =
        master.stopping ? 0 : clock_ms() + master.config->server.drain_timeout + STOP_GRACE_MS;
    master.stopping = true;
    notify_systemd("STOPPING=1");
    sockets_commit(NULL);
    supervisor_signal(SIGTERM);
}

static void handle_signals(int signals)
{
    for (struct signalfd_siginfo info; read(signals, &info, sizeof info) > 0;) {
        struct error failure;
        switch (info.ssi_signo) {
        case SIGHUP:
            reload(&failure); /* which logs its own outcome */
            break;
        case SIGUSR1:
            if (!logging_reopen(master.config, &failure))
                report("%s", failure.text);
            break;
        case SIGTERM:
        case SIGINT:
            report(master.stopping ? "stopping at once" : "stopping");
            stop();
            break;
        default: /* SIGCHLD only has to wake the loop, and SIGNAL_RETIRE is for workers. */
            break;
        }
    }
}

/* Puts the segments and the control socket back in /dev/shm if they have been removed.
 * systemd-logind removes a user's files there when that user logs out. */
static void restore_names(void)
{
    static int64_t next_ms;
    const char *name = master.config->server.name;
    char index_name[INSTANCE_PATH_SIZE];
    struct error failure;
    if (clock_ms() < next_ms)
        return;
    next_ms = clock_ms() + NAMES_CHECK_MS;
    if (segment_restore_name(master.segment.fd, name))
        report("the segment was removed from /dev/shm, as by logind's RemoveIPC; it is back, but "
               "will not outlast this server");
    disk_index_name(index_name, name);
    if (lower_store())
        segment_restore_name(lower_store()->segment->fd, index_name);
    if (control_is_lost() &&
        !(control_open(name, &failure) && control_share(&master.accounts, &failure)))
        report("%s", failure.text);
}

/* The room in /dev/shm and the cgroup's limit may change at any time. */
static void publish_headroom(void)
{
    static int64_t next_ms;
    if (clock_ms() < next_ms)
        return;
    next_ms = clock_ms() + HEADROOM_CHECK_MS;
    master.segment.header->headroom = memory_budget_headroom(master.config);
}

static void turn(int signals, int timeout_ms)
{
    control_wait(signals, timeout_ms);
    handle_signals(signals);
    if (clock_ms() >= kill_at_ms)
        supervisor_signal(SIGKILL);
    supervisor_poll();
    logging_poll();
    sampler_poll();
    savings_poll();
    tls_tickets_rotate(clock_ms());
    if (certificates_poll(supervisor_has_room(config_workers(master.config))))
        supervisor_replace_workers();
    restore_names();
    publish_headroom();
}

static void announce(void)
{
    const struct config *config = master.config;
    report("version " CACHECTL_VERSION " is ready as \"%s\": %u worker%s on %s, %s of cache",
           config->server.name, config_workers(config), config_workers(config) == 1 ? "" : "s",
           loop_name(master.loop), format_size(config->cache.size).text);
    for (size_t i = 0; i < config->sites.count; i++) {
        const struct site_config *site = config->sites.items[i].config;
        if (site->listen.count > 0)
            report("site \"%s\" is on %s", site->section.name, site->listen.items[0].text);
    }
    if (config->server.listen.count > 0)
        report("the proxy is on %1$s; try: curl -si -x %1$s http://example.org/",
               config->server.listen.items[0].text);
}

/* Runs the loop until the first workers serve, and announces that the server is ready. Returns
 * false, having begun to stop, if they do not start in time. */
static bool await_workers(int signals)
{
    for (int64_t until_ms = clock_ms() + START_TIMEOUT_MS; !master.stopping; turn(signals, 1)) {
        if (supervisor_is_ready()) {
            master.segment.header->daemon.pid = getpid();
            announce();
            notify_systemd("READY=1");
            return true;
        }
        if (clock_ms() > until_ms) {
            report("the workers do not start; giving up");
            stop();
            return false;
        }
    }
    return true;
}

/* Starts the features' helpers ahead of the workers, and gives them a moment to get ready. A helper
 * that needs longer finishes while the workers already serve. */
static void await_helpers(void)
{
    master_publish_settings();
    purge_rekeyed(true);
    master_apply_features();
    supervisor_start_helpers();
    int64_t until_ms = clock_ms() + HELPERS_WAIT_MS;
    FOR_EACH_HOOK (feature, is_ready)
        while (!feature->is_ready() && clock_ms() < until_ms)
            usleep(1000);
}

static bool open_features(struct error *failure)
{
    FOR_EACH_IN (features_built, feature, open)
        if (!feature->open(failure))
            return false;
    master.segment.header->live.ran_without_disk = !lower_store();
    return true;
}

/* Returns once the server has stopped and every child has gone. Returns false if the workers never
 * started. */
static bool serve(int signals)
{
    ASSERT(proxy.store.slot_index == MASTER_SLOT);
    master.segment.header->daemon.started_ms = clock_ms();
    sampler_open();
    await_helpers();
    config_apply();
    bool started = await_workers(signals);
    while (!master.stopping || !supervisor_has_no_children())
        turn(signals, MASTER_TICK_MS);
    master.segment.header->daemon.pid = 0;
    logging_close();
    savings_close();
    store_close(&proxy.store);
    return started;
}

/* Acquires everything that the server needs before it forks a worker. Sets `fd` to the segment's
 * descriptor, or to -1, whether or not it succeeds. */
static bool set_up(int *fd, struct error *failure)
{
    struct config *config = master.config;
    return (*fd = segment_acquire(config->server.name, failure)) >= 0 && logging_open(failure) &&
           config_prepare(config, &master.accounts, &master.loop, failure) &&
           memory_budget_check(config, failure) &&
           segment_attach(&master.segment, fd, config, failure) &&
           segment_share(*fd, master.accounts.watchers, failure) && supervisor_open(failure) &&
           open_features(failure) && sockets_open(config, failure) &&
           control_open(config->server.name, failure) && control_share(&master.accounts, failure) &&
           (cache_attach(MASTER_SLOT, supervisor_watch) || fail_because(failure, "out of memory"));
}

int master_run(const struct config_source *source, struct config *config)
{
    master.source = source;
    proxy.config = master.config = config;
    proxy.segment = &master.segment;
    proxy.wakeups = master.wakeups;
    commands_set_reload(reload_begin_job);
    prepare_process();
    int signals = open_signals();
    int fd;
    struct error failure;
    bool done = set_up(&fd, &failure);
    if (done)
        done = serve(signals);
    else
        report("%s", failure.text);
    control_close();
    FOR_EACH_IN (features_built, feature, close)
        feature->close();
    sockets_commit(NULL);
    if (fd >= 0)
        segment_detach(fd, master.config->server.name);
    config_free(master.config);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}
