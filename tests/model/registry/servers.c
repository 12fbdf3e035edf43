/* Configures, starts and disturbs the real servers, and searches what they leave for secrets. */
#include "tests/model/registry/servers.h"

#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/model/registry/logins.h"
#include "tests/model/registry/mocks.h"
#include "tests/model/registry/set_repository.h"
#include "tests/model/sent_bytes.h"
#include "tests/support/fleet.h"
#include "tests/support/text.h"

static const struct setup *setup;
static struct fleet fleet;
static char launcher[300];
static uint16_t ports[NODES][SECTIONS];
static bool is_offline[NODES];
static bool has_lost_node;
static bool is_swapped, knows_namespaces;
static enum blocking blocking;

const struct daemon *servers_node(unsigned node)
{
    return &fleet.nodes[node];
}

const char *servers_section_name(unsigned section)
{
    return text("r%u", section ^ is_swapped);
}

uint16_t servers_section_port(unsigned node, unsigned section)
{
    return ports[node][section ^ is_swapped];
}

const char *servers_section_alias(unsigned section)
{
    return knows_namespaces ? text("alias%u.test", section) : NULL;
}

bool servers_block(struct name name)
{
    const char *url = name_url(name, HOP_FIRST);
    if (blocking == BLOCK_PACKAGE)
        return strstr(url, "app0") || strstr(url, "old0");
    return blocking == BLOCK_HOST && name_server(name, HOP_FIRST) == section_server(0);
}

bool servers_block_a_sharer(struct name name)
{
    for (size_t number = 0; number < NAMES; number++)
        if (name_habits(name)->kind == KIND_OCI && name_is_file(name) &&
            names_share_bytes(name, name_numbered(number)) && servers_block(name_numbered(number)))
            return true;
    return false;
}

static const char *fleet_path(const char *file)
{
    return text("%s/%s", fleet.folder, file);
}

static const char *section_settings(unsigned node, unsigned section)
{
    static const char *const kinds[] = {"oci", "npm", "pypi"};
    const struct habits *habits = &setup->habits[section];
    const char *name = text("registry %s", servers_section_name(section));
    const char *files = section_files(section);
    const char *mirror = habits->has_mirror ? text(", %s", section_mirror(section)) : "";
    const char *lines =
        text("%1$s.kind = %2$s\n%1$s.upstream = %3$s\n%1$s.listen = 127.0.0.1:%4$u\n"
             "%1$s.revalidate = %5$s\n%1$s.trust_login = %6$s\n",
             name, kinds[habits->kind], text("%s%s", section_upstream(section), mirror),
             servers_section_port(node, section), setup->keeps_indexes ? "1h" : "0s",
             setup->trusts_logins ? "1h" : "off");
    if (*files)
        lines = text("%s%s.files = %s\n", lines, name, files);
    if (habits->has_login_file)
        lines = text("%s%s.login_file = %s\n", lines, name, fleet_path(text("login%u", section)));
    if (habits->has_namespaces && knows_namespaces)
        lines = text("%s%s.namespaces = other%u.test, %s\n", lines, name, section,
                     servers_section_alias(section));
    return lines;
}

static void configure(unsigned node)
{
    struct daemon *daemon = &fleet.nodes[node];
    /* With a disk, the larger files do not fit in memory. */
    const char *lines =
        text("server.workers = %u\nserver.io = %s\nserver.drain_timeout = 1s\n"
             "server.access_log = access.log\nserver.state = state\ncache.size = 8M\n"
             "cache.disk = %s\ncache.disk_size = 32M\ncache.max_object = %s\n%s%s",
             setup->workers, setup->epoll ? "epoll" : "auto", setup->disk ? "store" : "off",
             setup->disk ? "32K" : "256K", section_settings(node, is_swapped),
             section_settings(node, !is_swapped));
    if (setup->tls)
        lines = text("%sinspect.hosts = registries\ninspect.authority = %s\nserver.ca_file = %s\n",
                     lines, daemon_path(daemon, "authority.pem"), fleet_path("mocks.pem"));
    if (setup->nodes > 1)
        lines = text("%scluster.node = n%u\ncluster.listen = 127.0.0.1:%u\n"
                     "cluster.keep_after = %u\ncluster.redis = 127.0.0.1:%u\n"
                     "cluster.secret_file = %s\n",
                     lines, node, daemon->peer_port, setup->keeps_copies ? 1 : 3, fleet.redis_port,
                     fleet_path("key"));
    if (setup->has_replicas)
        lines = text("%scluster.copies = 2\n", lines);
    if (setup->set_layout)
        lines = text("%s%s", lines, set_repository_settings());
    if (blocking == BLOCK_PACKAGE)
        lines = text("%srule blocked.match = (app|old)0\nrule blocked.block = yes\n", lines);
    if (blocking == BLOCK_HOST)
        lines = text("%saccess.blocklist = %s\n", lines, fleet_path("blocked"));
    daemon_configure(daemon, lines);
}

static void start(unsigned node)
{
    require(daemon_start(&fleet.nodes[node]), daemon_log(&fleet.nodes[node]));
    is_offline[node] = false;
}

static void write_shared_files(void)
{
    const char *hosts = "127.0.0.1";
    for (enum server server = 0; server < SERVERS; server++)
        hosts = text("%s %s", hosts, server_host(server));
    write_text_file(fleet_path("hosts"), text("%s\n", hosts));
    write_text_file(fleet_path("blocked"), text("%s\n", server_host(section_server(0))));
    for (unsigned section = 0; section < SECTIONS; section++)
        write_text_file(fleet_path(text("login%u", section)),
                        text("%s\n", login_password(section, LOGIN_GATEWAY)));
}

/* An older build can be put under test too, to see that the model finds its faults. */
static bool build_knows_namespaces(void)
{
    const char *path = fleet_path("probe.conf");
    write_text_file(
        path, text("[registry oci]\nupstream = %s\nnamespaces = a.test\n", section_upstream(0)));
    return !strstr(shell("exec %s -t -c %s", program("cachectld"), path).err, "unknown key");
}

static void await_peers(void)
{
    for (unsigned node = 0; node < setup->nodes && fleet.redis; node++)
        for (int tries = 0; tries < 100 && node_peers_up(&fleet.nodes[node]) < setup->nodes;
             tries++)
            usleep(50 * 1000);
}

/* The nodes that run are those below this number. */
static unsigned nodes_up(void)
{
    return setup->nodes - has_lost_node;
}

void servers_start(const struct setup *chosen)
{
    setup = chosen;
    fleet_open(&fleet);
    mocks_start(setup, fleet_path("mocks.pem"));
    set_repository_open(setup, fleet.origin);
    write_shared_files();
    knows_namespaces = build_knows_namespaces();
    snprintf(launcher, sizeof launcher, "env CARES_HOSTS=%s", fleet_path("hosts"));
    if (setup->nodes > 1)
        fleet_start_redis(&fleet, "");
    for (unsigned node = 0; node < setup->nodes; node++) {
        daemon_open(&fleet.nodes[fleet.count++], origin_port(fleet.origin));
        fleet.nodes[node].launcher = launcher;
        /* These sockets reserve the ports until the play's process ends. */
        for (unsigned section = 0; section < SECTIONS; section++)
            require(bind_loopback("127.0.0.1", SOCK_STREAM, &ports[node][section]) >= 0, "bind");
        configure(node);
        start(node);
    }
    await_peers();
}

static const char *stop(struct daemon *node)
{
    if (daemon_stop(node, SIGTERM) != 0 || daemon_has_crashed(node))
        return text("a process failed:\n%s", daemon_log(node));
    const char *fault = logins_find_stored(text("/dev/shm/cachectl.%s*", node->name));
    return fault ? fault : logins_find_stored(node->folder);
}

const char *servers_stop(void)
{
    const char *fault = NULL;
    for (unsigned node = 0; node < nodes_up() && !fault; node++)
        fault = stop(&fleet.nodes[node]);
    fleet_close(&fleet);
    mocks_stop();
    return fault;
}

static void control(unsigned node, const char *arguments)
{
    struct outcome_of_run run = daemon_ctl(&fleet.nodes[node], arguments);
    require(run.status == 0, text("%s: %s%s", arguments, run.err, daemon_log(&fleet.nodes[node])));
}

/* Replicas are made in the background. They are taken to be complete once none has come for a
 * second. */
static void await_replicas(void)
{
    for (json_int_t last = -1, count;; last = count) {
        count = json_integer_value(
            json_object_get(daemon_json(&fleet.nodes[0], "stats --json"), "replicas_stored"));
        if (count == last)
            return;
        sleep(1);
    }
}

/* Stops LOST_NODE or starts it again, as the round says. Returns a fault as stop() does. */
static const char *place_lost_node(const struct round *round)
{
    if (round->has_lost_node == has_lost_node)
        return NULL;
    has_lost_node = round->has_lost_node;
    if (has_lost_node) {
        await_replicas();
        return stop(&fleet.nodes[LOST_NODE]);
    }
    configure(LOST_NODE);
    start(LOST_NODE);
    await_peers();
    return NULL;
}

const char *servers_prepare(const struct round *round)
{
    const char *fault = place_lost_node(round);
    if (fault)
        return fault;
    if (round->event == EVENT_RELOAD || round->event == EVENT_SWAP) {
        is_swapped ^= round->event == EVENT_SWAP;
        blocking = round->event == EVENT_RELOAD ? round->blocking : blocking;
        for (unsigned node = 0; node < nodes_up(); node++) {
            configure(node);
            control(node, "reload");
            is_offline[node] = false;
        }
    } else if (round->event == EVENT_PURGE) {
        control(round->node, text("purge --registry %s", servers_section_name(round->section)));
    } else if (round->event == EVENT_RESTART || round->event == EVENT_REBOOT) {
        fault = stop(&fleet.nodes[round->node]);
        if (round->event == EVENT_REBOOT)
            control(round->node, "destroy");
        start(round->node);
    }
    for (unsigned node = 0; node < nodes_up(); node++) {
        if (is_offline[node] != round->offline)
            control(node, text("set cache.offline %s", round->offline ? "yes" : "no"));
        is_offline[node] = round->offline;
    }
    return fault;
}

static long long fetched_for_registries(void)
{
    long long sum = 0;
    const json_t *rows = daemon_json(&fleet.nodes[0], "savings --by registry");
    for (size_t i = 0; i < json_array_size(rows); i++)
        sum += json_integer_value(json_object_get(json_array_get(rows, i), "fetched_bytes"));
    return sum;
}

const char *servers_audit(void)
{
    enum {
        TRIES = 200
    };
    const char *fault = NULL;
    for (int tries = 0; tries < TRIES && setup->nodes == 1; tries++, usleep(50 * 1000)) {
        long long sent = sent_bytes.all;
        long long fetched = fetched_for_registries();
        long long doubtful = sent_bytes.doubtful;
        if (fetched >= sent - doubtful &&
            fetched <= sent_bytes.all + sent_bytes_framing(doubtful)) {
            /* Unless the counts are equal, a reply may still be on its way. */
            sent_bytes.audits += fetched == sent_bytes.all;
            return NULL;
        }
        fault = text(
            "the savings are untrue: %lld bytes were fetched by them, and %lld to %lld in truth",
            fetched, sent - doubtful, sent);
    }
    return fault;
}

void servers_refresh(unsigned node, struct name name)
{
    daemon_ctl(&fleet.nodes[node], text("refresh %s", name_url(name, HOP_FIRST)));
}

pid_t servers_pick_worker(unsigned node)
{
    return daemon_worker(&fleet.nodes[node], 0);
}
