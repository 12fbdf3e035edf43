#include "tests/support/leasing_rig.h"

bool leasing_expects_deaths;

int leasing_set_up(void **state)
{
    const char *settings = *state;
    struct leasing *leasing = *state = calloc(1, sizeof *leasing);
    require(leasing, "calloc");
    leasing_expects_deaths = false;
    leasing_open(
        leasing,
        text("%s%s", strstr(settings, "heartbeat") ? "" : "leases.heartbeat = 200ms\n", settings));
    return 0;
}

int leasing_tear_down(void **state)
{
    struct leasing *leasing = *state;
    bool sound = true;
    for (size_t i = 0; i < leasing->count; i++)
        sound &= daemon_ends_soundly(&leasing->holders[i], leasing_expects_deaths);
    sound &= daemon_ends_soundly(&leasing->grantor, leasing_expects_deaths);
    leasing_close(leasing);
    free(leasing);
    text_forget();
    return sound ? 0 : -1;
}

struct message site_ask_with(uint16_t port, const char *method, const char *path,
                             const char *fields)
{
    struct wire *wire = wire_connect(port);
    wire_send(wire, text("%s %s HTTP/1.1\r\nHost: shop.test\r\n%s\r\n", method, path, fields));
    struct message reply = wire_read_reply(wire);
    wire_close(wire);
    return reply;
}

pid_t lease_manager_of(const struct daemon *daemon)
{
    const json_t *helpers = json_object_get(daemon_json(daemon, "stats"), "helpers");
    return (pid_t)json_integer_value(json_object_get(helpers, "clerk"));
}
