#include "shm/node_table.h"

#include <string.h>

static void copy(struct roster *to, const struct roster *from)
{
    uint32_t places = from->places;
    to->places = places < NODES_MAX ? places : NODES_MAX;
    memcpy(to->nodes, from->nodes, to->places * sizeof *to->nodes);
}

uint32_t roster_read(const struct cluster_state *state, struct roster *roster)
{
    uint32_t edition;
    do {
        edition = state->edition;
        copy(roster, &state->rosters[edition % 2]);
        atomic_thread_fence(memory_order_acquire);
    } while (edition != state->edition);
    for (struct node *node = roster->nodes; node < roster->nodes + roster->places; node++) {
        node->name[NODE_NAME_SIZE - 1] = node->region[NODE_NAME_SIZE - 1] = '\0';
        node->address[NODE_TEXT_SIZE - 1] = node->topics[NODE_TEXT_SIZE - 1] = '\0';
    }
    return edition;
}

void roster_publish(struct cluster_state *state, const struct roster *roster)
{
    copy(&state->rosters[(state->edition + 1) % 2], roster);
    state->edition++;
}
