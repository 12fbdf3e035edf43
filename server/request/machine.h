/*
 * What the state machines of a request have in common. A machine lists its states and the moves
 * between them. Each move is checked against that list and recorded in the request, so that a
 * failed assertion can say how the request got where it was. cachectl-internals(7) draws the
 * machines, and a test compares the drawings with the lists.
 */
#pragma once

#include "server/request/request.h"
#include "shm/base/assertion.h"

/* A set of states is made of these, joined with "|". */
#define STATE_BIT(state) (UINT32_C(1) << (state))

struct state_info {
    const char *name;
    uint32_t next; /* the set of states that may follow this one; empty for a final state */
};

struct machine {
    const struct state_info *states; /* indexed by the machine's own enum */
    unsigned state_count;
};

/* The request that last moved, for as long as it exists; or NULL. */
extern const struct request *machine_last_request;

/* Records that `request` has started a machine in `state`, or has moved there. */
static inline void machine_enter(const struct machine *machine, struct request *request,
                                 unsigned state)
{
    ASSERT(state < machine->state_count);
    struct state_history *history = &request->history;
    history->names[history->count++ % STATE_HISTORY_LENGTH] = machine->states[state].name;
    machine_last_request = request;
}

static inline void machine_move(const struct machine *machine, struct request *request,
                                unsigned from, unsigned to)
{
    machine_enter(machine, request, to);
    ASSERT(machine->states[from].next & STATE_BIT(to));
}

/* Writes the method, host and last states of `machine_last_request`, for
 * assertion_describe_context. The path and query are left out, since they may hold secrets. */
void machine_describe_last_request(char *text, size_t size);
