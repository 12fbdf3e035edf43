#include "tests/support/fleet_rig.h"

#include "server/cluster/choice.h"

int fleet_set_up(void **state)
{
    const char *settings = *state;
    struct fleet *fleet = *state = calloc(1, sizeof *fleet);
    require(fleet, "calloc");
    fleet_open(fleet);
    if (!settings)
        return 0;
    fleet_start_redis(fleet, "");
    while (fleet->count < 3)
        fleet_add(fleet, settings);
    await_peers(fleet, 3);
    return 0;
}

int fleet_tear_down(void **state)
{
    struct fleet *fleet = *state;
    bool sound = true;
    origin_stop(fleet->origin);
    fleet->origin = NULL;
    for (size_t i = 0; i < fleet->count; i++)
        sound &= daemon_ends_soundly(&fleet->nodes[i], false);
    fleet_close(fleet);
    free(fleet);
    text_forget();
    return sound ? 0 : -1;
}

void await_peers(struct fleet *fleet, size_t count)
{
    for (size_t i = 0; i < fleet->count; i++)
        await_that(!fleet->nodes[i].pid || node_peers_up(&fleet->nodes[i]) == count);
}

long long fleet_stat(struct fleet *fleet, const char *key)
{
    long long sum = 0;
    for (size_t i = 0; i < fleet->count; i++)
        sum += fleet->nodes[i].pid ? daemon_stat(&fleet->nodes[i], key) : 0;
    return sum;
}

const char *path_owned_by(const struct fleet *fleet, size_t owner, size_t among, const char *format)
{
    static struct node_table table;
    static unsigned number;
    struct cluster_view view = {&table, .topic = "general"};
    for (table.places = 0; table.places < among; table.places++) {
        table.nodes[table.places] = (struct node){.weight = 1};
        snprintf(table.nodes[table.places].name, NODE_NAME_SIZE, "n%u", table.places);
        view.usable[table.places] = true;
    }
    for (;;) {
        const char *path = text(format, number++);
        view.hash = cluster_hash(span_from(node_url(fleet->nodes, path)));
        if (choose_owner(&view) == owner)
            return path;
    }
}

bool node_holds(const struct daemon *node, const char *path)
{
    return strstr(daemon_ctl(node, "stack").out, text("%s\n", node_url(node, path))) != NULL;
}

bool node_is_connected(const struct daemon *node)
{
    return json_is_true(
        json_object_get(json_object_get(daemon_json(node, "stats"), "cluster"), "connected"));
}
