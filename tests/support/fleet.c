#include "tests/support/fleet.h"

#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/support/text.h"

void fleet_open(struct fleet *fleet)
{
    *fleet = (struct fleet){.origin = origin_start()};
    snprintf(fleet->folder, sizeof fleet->folder, "%s", make_scratch());
    write_text_file(text("%s/key", fleet->folder), "a secret that the nodes share\n");
    /* A port that is bound and not listening can be bound again only with this. */
    fleet->redis_reservation = bind_loopback("127.0.0.1", SOCK_STREAM, &fleet->redis_port);
    setsockopt(fleet->redis_reservation, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
}

void fleet_close(struct fleet *fleet)
{
    for (size_t i = 0; i < fleet->count; i++)
        daemon_close(&fleet->nodes[i]);
    fleet_stop_redis(fleet);
    if (fleet->origin)
        origin_stop(fleet->origin);
    close(fleet->redis_reservation);
    remove_scratch(fleet->folder);
}

void fleet_start_redis(struct fleet *fleet, const char *options)
{
    const char *log = text("%s/redis.log", fleet->folder);
    fleet->redis =
        spawn(log, text("exec redis-server --bind 127.0.0.1 --port %u --save '' --dir %s %s",
                        fleet->redis_port, fleet->folder, options));
    struct wire *wire;
    while (!(wire = wire_connect(fleet->redis_port))) {
        require(process_is_alive(fleet->redis), read_file(log));
        usleep(2000);
    }
    wire_close(wire);
}

void fleet_stop_redis(struct fleet *fleet)
{
    if (fleet->redis)
        finish(fleet->redis, SIGKILL);
    fleet->redis = 0;
}

const char *fleet_ask_redis(const struct fleet *fleet, const char *arguments)
{
    return shell("redis-cli -h 127.0.0.1 -p %u %s", fleet->redis_port, arguments).out;
}

static const char *unless_set(const char *settings, const char *line)
{
    return strstr(settings, text("%.*s", (int)strcspn(line, "=") + 1, line)) ? "" : line;
}

struct daemon *fleet_add(struct fleet *fleet, const char *settings)
{
    struct daemon *node = &fleet->nodes[fleet->count];
    daemon_open(node, origin_port(fleet->origin));
    daemon_configure(
        node, text("%s\ncluster.node = n%zu\n%s%s%s", settings, fleet->count++,
                   unless_set(settings, text("cluster.listen = 127.0.0.1:%u\n", node->peer_port)),
                   unless_set(settings, text("cluster.redis = 127.0.0.1:%u\n", fleet->redis_port)),
                   unless_set(settings, text("cluster.secret_file = %s/key\n", fleet->folder))));
    require(daemon_start(node), "a node's start");
    return node;
}

size_t node_peers_up(const struct daemon *node)
{
    size_t count = 0;
    size_t index;
    const json_t *peers = daemon_json(node, "peers");
    const json_t *peer;
    json_array_foreach (peers, index, peer)
        count += json_is_true(json_object_get(peer, "up"));
    return count;
}

const char *node_url(const struct daemon *node, const char *path)
{
    return text("http://127.0.0.1:%u%s", node->origin_port, path);
}

struct wire *node_begin(const struct daemon *node, const char *method, const char *path,
                        const char *fields)
{
    struct wire *wire = wire_connect(node->forward_port);
    require(wire, "a connection to a node");
    wire_send(wire,
              text("%s %s HTTP/1.1\r\nHost: a\r\n%s\r\n", method, node_url(node, path), fields));
    return wire;
}

struct message node_ask(const struct daemon *node, const char *method, const char *path,
                        const char *fields)
{
    struct wire *wire = node_begin(node, method, path, fields);
    struct message reply = wire_read_reply(wire);
    wire_close(wire);
    return reply;
}

struct message node_get(const struct daemon *node, const char *path)
{
    return node_ask(node, "GET", path, "");
}
