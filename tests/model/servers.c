#include "tests/model/servers.h"

#include <glob.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "tests/model/origins.h"
#include "tests/support/fleet.h"
#include "tests/support/text.h"

enum {
    CHILDREN_MAX = 32
};

static const struct setup *setup;
static struct fleet fleet;
static bool has_lost_savings;
/* It stores nothing, and lets the sites reach their origin in HTTP/2. */
static struct daemon translator;

const struct daemon *server_at(unsigned node)
{
    return &fleet.nodes[node];
}

static const char *rule_settings(const struct rules *rules)
{
    static const char *const lifetimes[] = {"consistency = http", "ttl = 1h",     "ttl = 0",
                                            "revalidate = yes",   "bypass = yes", "block = yes"};
    return text("rule r.match = ^https?://[^/]+/r/(\\d+)$\nrule r.%s\nrule r.share_private = %s\n"
                "rule r.key = %s\nrule r.follow_redirects = %s\nrule r.finish = %s\n"
                "access.blocklist = %s\n",
                lifetimes[rules->lifetime], rules->share_private ? "yes" : "no",
                rules->key ? "http://mirrors.test/$1" : "off", rules->follow ? "yes" : "no",
                rules->stop_downloads ? "no" : "yes",
                rules->block_target ? text("%s/blocked", fleet.folder) : "off");
}

static const char *role_settings(unsigned node, const struct rules *rules)
{
    if (setup->topology == TOPOLOGY_LEASES)
        return node == 0 ? text("site main.leases = grant\nleases.heartbeat = "
                                "100ms\nleases.longest = %s\n",
                                setup->short_terms ? "2s" : "10m")
                         : text("site main.origin = http://127.0.0.1:%u\nrule r.match = .\n"
                                "rule r.consistency = %s\n",
                                fleet.nodes[0].site_port, setup->consistency);
    if (setup->topology == TOPOLOGY_ALONE)
        return rule_settings(rules);
    return text("%scluster.node = n%u\ncluster.listen = 127.0.0.1:%u\ncluster.keep_after = 2\n"
                "cluster.redis = 127.0.0.1:%u\ncluster.secret_file = %s/key\n",
                rule_settings(rules), node, fleet.nodes[node].peer_port, fleet.redis_port,
                fleet.folder);
}

static void configure(unsigned node, const struct rules *rules)
{
    daemon_configure(
        &fleet.nodes[node],
        text(
            "server.workers = %u\nserver.io = %s\nserver.drain_timeout = 1s\nserver.state = state\n"
            "cache.size = 4M\ncache.max_object = %d\ncache.disk = %s\n"
            "cache.disk_size = 12M\ncache.optimise = %s\n%s%s%s%s",
            setup->workers, setup->epoll ? "epoll" : "auto", MAX_OBJECT,
            setup->disk ? "store" : "off", setup->for_hits ? "hits" : "both",
            setup->inspected ? text("inspect.hosts = 127.0.0.1, 127.0.0.3\ninspect.authority = %s\n"
                                    "server.ca_file = %s/origins.pem\n",
                                    daemon_path(&fleet.nodes[node], "authority.pem"), fleet.folder)
                             : "",
            setup->registry
                ? text("registry go.upstream = %1$s://127.0.0.1:%2$u, %1$s://127.0.0.3:%2$u\n",
                       origins.scheme, origins.port)
                : "",
            translator.pid
                ? text("site main.origin = http://127.0.0.1:%u\nsite main.origin_http2 = yes\n",
                       translator.site_port)
                : "",
            role_settings(node, rules)));
}

static void start(unsigned node, struct conditions *conditions)
{
    require(daemon_start(&fleet.nodes[node]), daemon_log(&fleet.nodes[node]));
    conditions->nodes[node] = (struct node_state){0};
}

static void start_translator(void)
{
    daemon_open(&translator, origins.port);
    daemon_configure(&translator,
                     "server.workers = 1\nrule all.match = .\nrule all.bypass = yes\n");
    require(daemon_start(&translator), daemon_log(&translator));
}

void servers_start(const struct scenario *scenario, struct conditions *conditions)
{
    setup = &scenario->setup;
    has_lost_savings = false;
    *conditions = (struct conditions){scenario->rules};
    fleet_open(&fleet);
    write_text_file(text("%s/blocked", fleet.folder), TARGET_ADDRESS "\n");
    if (setup->inspected)
        origins_secure(text("%s/origins.pem", fleet.folder));
    if (setup_has_translator(setup))
        start_translator();
    if (setup->topology == TOPOLOGY_CLUSTER)
        fleet_start_redis(&fleet, "");
    for (unsigned node = 0; node < setup->nodes; node++) {
        daemon_open(&fleet.nodes[fleet.count++], origins.port);
        configure(node, &scenario->rules);
        start(node, conditions);
    }
    for (unsigned node = 0; node < setup->nodes && fleet.redis; node++)
        for (int tries = 0; tries < 100 && node_peers_up(&fleet.nodes[node]) < setup->nodes;
             tries++)
            usleep(50 * 1000);
}

static const char *fault_of(struct daemon *node)
{
    if (has_lost_savings)
        return "savings were lost in a restart";
    for (int tries = 0; node->pid && json_array_size(daemon_json(node, "transfers")) > 0;
         usleep(50 * 1000))
        if (++tries == 200)
            return "a transfer stays listed, though all have ended";
    if (node->pid && daemon_ctl(node, "check").status != 0)
        return "a segment is damaged";
    if (node->pid && daemon_stop(node, SIGTERM) != 0)
        return "a server did not stop cleanly";
    return daemon_has_crashed(node) ? text("a process failed:\n%s", daemon_log(node)) : NULL;
}

const char *servers_stop(void)
{
    const char *fault = NULL;
    for (size_t node = fleet.count; node-- > 0 && !fault;)
        fault = fault_of(&fleet.nodes[node]);
    if (translator.pid) {
        fault = fault ? fault : fault_of(&translator);
        daemon_close(&translator);
    }
    fleet_close(&fleet);
    return fault;
}

static size_t children_of(const struct daemon *node, pid_t children[static CHILDREN_MAX])
{
    char *rest = read_file(text("/proc/%1$d/task/%1$d/children", node->pid));
    size_t count = 0;
    while (count < CHILDREN_MAX && (children[count] = (pid_t)strtol(rest, &rest, 10)) > 0)
        count++;
    return count;
}

static void kill_child(const struct daemon *node, unsigned choice)
{
    pid_t children[CHILDREN_MAX];
    size_t count = children_of(node, children);
    if (count > 0)
        signal_process(children[choice % count], SIGKILL);
}

/* Writes beyond the limit fail: with the lower one, even those to the log. */
static void limit_writes(const struct daemon *node, bool fail, unsigned choice)
{
    pid_t children[CHILDREN_MAX];
    struct rlimit limit = {!fail ? RLIM_INFINITY : choice % 2 ? 300 * 1024 : 1, RLIM_INFINITY};
    for (size_t count = children_of(node, children); count-- > 0;)
        prlimit(children[count], RLIMIT_FSIZE, &limit, NULL);
}

static void damage_file(const char *path, unsigned choice)
{
    struct stat status;
    FILE *file = fopen(path, "r+e");
    if (!file)
        return;
    off_t place = fstat(fileno(file), &status) == 0 ? status.st_size * choice / 1000 : 0;
    if (choice % 3 == 0)
        require(ftruncate(fileno(file), place) == 0, path);
    else if (choice % 3 == 1)
        require(pwrite(fileno(file), "damage", 6, place) == 6, path);
    else
        unlink(path);
    fclose(file);
}

static void damage_files(const struct daemon *node, unsigned choice)
{
    glob_t found;
    if (glob(daemon_path(node, choice % 5 ? "store/*.data/*.[bp]*" : "store/*.data/log"), 0, NULL,
             &found) != 0)
        return;
    for (size_t i = 0; i < found.gl_pathc; i++)
        damage_file(found.gl_pathv[i], choice);
    globfree(&found);
}

static void reload(const struct rules *rules, struct conditions *conditions)
{
    conditions->rules = *rules;
    for (unsigned node = 0; node < setup->nodes; node++) {
        configure(node, rules);
        conditions->nodes[node].offline = false;
        require(conditions->nodes[node].absent ||
                    daemon_ctl(&fleet.nodes[node], "reload").status == 0,
                daemon_log(&fleet.nodes[node]));
    }
}

static long long requests_in_savings(const struct daemon *node)
{
    long long sum = 0;
    const json_t *rows = daemon_json(node, "savings --by client");
    for (size_t i = 0; i < json_array_size(rows); i++)
        sum += json_integer_value(json_object_get(json_array_get(rows, i), "requests"));
    return sum;
}

static void restart(const struct round *round, struct conditions *conditions)
{
    struct daemon *node = &fleet.nodes[round->node];
    bool is_power_cut = round->event == EVENT_POWER_CUT;
    long long before = node->pid ? requests_in_savings(node) : 0;
    if (node->pid)
        daemon_stop(node, round->event == EVENT_KILL || is_power_cut ? SIGKILL : SIGTERM);
    if (round->event == EVENT_REBOOT || is_power_cut)
        daemon_ctl(node, "destroy");
    start(round->node, conditions);
    has_lost_savings |= !is_power_cut && requests_in_savings(node) < before;
}

/* Whoever is absent returns; if nobody is, the node leaves. */
static void change_presence(unsigned leaver, struct conditions *conditions)
{
    for (unsigned node = 0; node < setup->nodes; node++) {
        if (conditions->nodes[node].absent) {
            start(node, conditions);
            return;
        }
    }
    daemon_stop(&fleet.nodes[leaver], SIGTERM);
    conditions->nodes[leaver].absent = true;
}

static void undergo_at_node(const struct round *round, struct conditions *conditions)
{
    const struct daemon *node = &fleet.nodes[round->node];
    struct node_state *state = &conditions->nodes[round->node];
    if (round->event == EVENT_KILL_CHILD) {
        kill_child(node, round->choice);
    } else if (round->event == EVENT_OFFLINE) {
        state->offline = !state->offline;
        daemon_ctl(node, state->offline ? "set cache.offline yes" : "set cache.offline no");
    } else if (round->event == EVENT_DISK_FAILURE) {
        limit_writes(node, state->disk_fails = !state->disk_fails, round->choice);
    } else {
        damage_files(node, round->choice);
    }
    conditions->damaged |= round->event == EVENT_DAMAGE || state->disk_fails;
}

void servers_undergo(const struct round *round, struct conditions *conditions)
{
    enum event event = round->event;
    if (event == EVENT_RELOAD) {
        reload(&round->rules, conditions);
    } else if (event >= EVENT_RESTART && event <= EVENT_POWER_CUT) {
        restart(round, conditions);
    } else if (event >= EVENT_KILL_CHILD && event <= EVENT_DISK_FAILURE) {
        if (!conditions->nodes[round->node].absent)
            undergo_at_node(round, conditions);
    } else if (event == EVENT_PAUSE) {
        usleep((DOWNLOAD_MS + 1) * 1000);
    } else if (event == EVENT_ABSENCE) {
        change_presence(round->node, conditions);
    } else if (event == EVENT_SNAPSHOT) {
        fleet_ask_redis(&fleet, "save");
    } else if (event == EVENT_REDIS_STOP || event == EVENT_REDIS_RESTART) {
        fleet_stop_redis(&fleet);
        conditions->redis_is_away = event == EVENT_REDIS_STOP;
        if (event == EVENT_REDIS_RESTART)
            fleet_start_redis(&fleet, "");
    } else if (event == EVENT_WAIT) {
        usleep((PURGE_DELAY_MS + REJOIN_MS) * 1000);
    }
    if ((event >= EVENT_RESTART && event <= EVENT_KILL_CHILD) || event == EVENT_ABSENCE ||
        event == EVENT_REDIS_RESTART)
        conditions->disturbed_ms = clock_ms();
}
