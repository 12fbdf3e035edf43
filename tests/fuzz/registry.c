/*
 * Drives whole requests and upstream replies through a proxy that has a registry of every kind.
 * The input is a script (script.h), which clients (clients.h) and an upstream (upstream.h) act out
 * between turns of the proxy's loop. The proxy's clock and network are simulated (sandbox.h).
 *
 * To see the traffic of one input: FUZZ_TRACE=1 build/fuzz/registry.fuzzer FILE
 */
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>

#include "server/cache/attach.h"
#include "server/cache/pattern.h"
#include "server/cache/purge.h"
#include "server/cache/waiting.h"
#include "server/client/connection.h"
#include "server/origin/pool.h"
#include "server/proxy/fetch.h"
#include "server/request/context.h"
#include "server/request/feature.h"
#include "shm/base/clock.h"
#include "shm/object/poison.h"
#include "shm/store/check.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/registry/clients.h"
#include "tests/fuzz/registry/sandbox.h"
#include "tests/fuzz/registry/upstream.h"
#include "tests/fuzz/registry/wire.h"
#include "tests/support/text.h"

enum {
    TURNS_MAX = 100000, /* for one input; a proxy that needs more is stuck */
    SLEEP_MS = 60 * 1000,
    DAY_MS = 86400 * 1000,
    MAX_OBJECT = 16 * 1024, /* small, so that an input can exceed it */
};

/* The arguments are the upstream's port and the folder of the logins. Nothing binds the `listen`
 * addresses. */
#define CONFIG                                                                                     \
    "[access]\nallow = 127.0.0.1\n"                                                                \
    "[registry apt]\nupstream = http://apt.test:%1$u, http://mirror.test:%1$u\n"                   \
    "[registry rpm]\nupstream = http://rpm.test:%1$u\nrevalidate = 1m\n"                           \
    "[registry pypi]\nupstream = http://pypi.test:%1$u\nfiles = http://files.test:%1$u/pypi\n"     \
    "[registry npm]\nupstream = http://npm.test:%1$u\n"                                            \
    "[registry go]\nupstream = http://go.test:%1$u\nfiles = http://sum.test:%1$u\n"                \
    "[registry cargo]\nupstream = http://cargo.test:%1$u\nfiles = http://files.test:%1$u/cargo\n"  \
    "[registry maven]\nupstream = http://" MAVEN_HOST ":%1$u/m2\nlogin_file = %2$s/maven\n"        \
    "[registry hub]\nkind = oci\nupstream = http://hub.test:%1$u\n"                                \
    "files = http://auth.test:%1$u\nlogin_file = %2$s/hub\nlisten = 127.0.0.1:5000\n"              \
    "[registry quay]\nkind = oci\nupstream = http://quay.test:%1$u\n"                              \
    "[rule blocked]\nmatch = /blocked\nblock = yes\n"                                              \
    "[rule bypassed]\nmatch = /bypassed\nbypass = yes\n"

static struct segment segment;
static uint16_t upstream_port;
static unsigned turns;

static void load_config(void)
{
    char folder[] = "/tmp/cachectl-fuzz-XXXXXX";
    require(mkdtemp(folder), "a folder for the configuration");
    const char *const files[][2] = {
        {text("%s/cachectl.conf", folder), text(CONFIG, upstream_port, folder)},
        {text("%s/maven", folder), MAVEN_TOKEN},
        {text("%s/hub", folder), HUB_USER ":" HUB_PASSWORD},
    };
    for (size_t i = 0; i < sizeof files / sizeof *files; i++)
        write_text_file(files[i][0], files[i][1]);
    proxy.config = features_load_config(&(struct config_source){.path = files[0][0]});
    for (size_t i = 0; i < sizeof files / sizeof *files; i++)
        unlink(files[i][0]);
    rmdir(folder);
    text_forget();
    /* Loading also fails if the registry feature has not been linked in. */
    require(!proxy.config->error, proxy.config->error);
    features_choose(proxy.config);
}

/* Does for a new segment what the master does before it starts a worker. */
static void open_segment(void)
{
    proxy.segment = &segment;
    require(segment_create(&segment, memfd_create("segment", MFD_CLOEXEC), CACHE_SIZE_MIN, 1) == 0,
            "a segment");
    poison_begin_sole_use(&segment.pool);
    segment.header->daemon.slots_used = 1;
    struct live_settings *live = &segment.header->live;
    live->max_object = MAX_OBJECT;
    live->heuristic = proxy.config->cache.heuristic;
    live->heuristic_max_ms = proxy.config->cache.heuristic_max;
    live->stale_grace_ms = proxy.config->cache.stale_grace;
    live->rules_digest = proxy.config->rules_digest;
    require(cache_attach(MASTER_SLOT, NULL), "attaching the segment");
    FOR_EACH_HOOK (feature, apply)
        feature->apply();
}

static void set_up(void)
{
    static int wakeup;
    upstream_port = upstream_listen();
    sandbox_allow_port(upstream_port);
    load_config();
    open_segment();
    require(loop_open(LOOP_EPOLL) == 0, "a loop");
    wakeup = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    proxy.wakeups = &wakeup;
    waiting_open();
}

/* Lets the upstream, the clients and the proxy act once. If none of them can, the clock jumps to
 * the proxy's next timer, by `sleep_ms` at most. */
static void turn(int sleep_ms)
{
    turns++;
    assert(turns < TURNS_MAX);
    bool upstream_acted = upstream_poll();
    bool clients_acted = clients_poll();
    loop_turn(upstream_acted || clients_acted ? 0 : sleep_ms);
    cache_apply_pending();
}

static void pass_time(int64_t ms)
{
    for (int64_t end_ms = clock_ms() + ms; clock_ms() < end_ms;)
        turn((int)(end_ms - clock_ms()));
}

static void run_step(struct script *script, size_t index)
{
    const struct step *step = &script->steps[index];
    struct span argument = step->argument;
    if (step->kind == STEP_WAIT) {
        uint64_t seconds = span_cut_number(&argument, ' ');
        pass_time(seconds < 2 * DAY_MS / 1000 ? (int64_t)seconds * 1000 : 2 * DAY_MS);
    } else if (step->kind == STEP_OFFLINE) {
        segment.header->live.offline = !segment.header->live.offline;
    } else if (step->kind == STEP_REQUEST) {
        upstream_use_script(script, index);
        clients_send(step);
        while (!span_contains(argument, OPTION_CONCURRENT) && clients_are_waiting())
            turn(SLEEP_MS);
    }
}

/* Ends all connections and empties the cache, and checks that nothing is left behind. */
static void drain(void)
{
    while (clients_are_waiting())
        turn(SLEEP_MS);
    upstream_use_script(NULL, 0);
    while (client_count() > 0 || fetch_count() > 0)
        turn(SLEEP_MS);
    connection_pool_close_all();
    while (upstream_connection_count() > 0)
        turn(SLEEP_MS);

    store_lock(&proxy.store);
    const char *fault = check_structure_locked(&segment);
    store_unlock(&proxy.store);
    require(!fault, fault);
    struct purge_sweep sweep;
    purge_pattern_begin(&sweep, PATTERN_ALL, SPAN(""));
    while (purge_pattern_step(&sweep, &(struct purge){0}))
        continue;
    cache_apply_pending();
    assert(pins_count(&segment, MASTER_SLOT) == 0);
}

/* Hides from the next input what a purge leaves: tokens expire, and listed digests and accepted
 * logins are filed under the segment's seed. */
static void forget_history(void)
{
    segment.header->live.offline = false;
    segment.seed++;
    pass_time(DAY_MS);
    if (sandbox_rewind_clock_if_due()) {
        store_close(&proxy.store);
        proxy.store = (struct store){0};
        close(segment.fd);
        poison_end_sole_use();
        segment_unmap(&segment);
        open_segment();
        loop_turn(0);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct script script;
    if (!segment.header)
        set_up();
    /* The fuzzer learns strings from comparisons, and a script that has a secret may echo it. */
    if (wire_has_secret(span_of_input(data, size)))
        return 0;
    turns = 0;
    script_parse(&script, span_of_input(data, size), upstream_port);
    for (size_t i = 0; i < script.count; i++)
        run_step(&script, i);
    drain();
    forget_history();
    return 0;
}
