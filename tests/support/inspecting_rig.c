#include "tests/support/inspecting_rig.h"

int inspecting_set_up(void **state)
{
    const char *settings = *state;
    *state = NULL;
    rig_set_up(state);
    struct rig *rig = *state;
    origin_secure(rig->origin, daemon_path(&rig->daemon, "origin.pem"));
    daemon_use_test_names(&rig->daemon);
    if (settings)
        inspecting_start(rig, settings);
    return 0;
}

void inspecting_start(struct rig *rig, const char *settings)
{
    rig_start(rig, text("server.ca_file = origin.pem\n%s", settings));
}

struct wire *tunnel_to(struct rig *rig, const char *host)
{
    struct wire *wire = client_connect(rig);
    assert_int_equal(wire_ask_for_tunnel(wire, host, rig->daemon.origin_port, ""), 200);
    return wire;
}

struct wire *inside(struct rig *rig, const char *host)
{
    return rig_keep(rig, wire_inspected(&rig->daemon, host, rig->daemon.origin_port, false));
}

struct message ask_on(struct rig *rig, struct wire *wire, const char *path, const char *fields)
{
    const char *host =
        strstr(fields, "Host:") ? "" : text("Host: pkg.test:%u\r\n", rig->daemon.origin_port);
    wire_send(wire, text("GET %s HTTP/1.1\r\n%s%s\r\n", path, host, fields));
    return wire_read_reply(wire);
}

struct message get_inside(struct rig *rig, const char *path)
{
    struct wire *wire = inside(rig, "pkg.test");
    struct message reply = ask_on(rig, wire, path, "");
    rig_hang_up(rig, wire);
    return reply;
}
