/* Shares the node table without a lock: the writer fills the spare copy and then raises the
 * edition, and a reader retries if the edition has changed. */
#include "shm/features/node_table.h"

#include <string.h>

#include "shm/base/assertion.h"

static void copy_table(struct node_table *to, const struct node_table *from)
{
    uint32_t places = from->places;
    to->places = places < NODES_MAX ? places : NODES_MAX;
    memcpy(to->nodes, from->nodes, to->places * sizeof *to->nodes);
}

uint32_t node_table_read(const struct cluster_state *state, struct node_table *table)
{
    uint32_t edition;
    do {
        edition = state->edition;
        copy_table(table, &state->tables[edition % 2]);
        atomic_thread_fence(memory_order_acquire);
    } while (edition != state->edition);
    for (struct node *node = table->nodes; node < table->nodes + table->places; node++) {
        node->name[NODE_NAME_SIZE - 1] = node->region[NODE_NAME_SIZE - 1] = '\0';
        node->address[NODE_TEXT_SIZE - 1] = node->topics[NODE_TEXT_SIZE - 1] = '\0';
    }
    return edition;
}

void node_table_publish(struct cluster_state *state, const struct node_table *table)
{
    ASSERT(table->places <= NODES_MAX);
    copy_table(&state->tables[(state->edition + 1) % 2], table);
    state->edition++;
}
