#include "tests/model/play.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "tests/model/audit.h"
#include "tests/model/oracle.h"
#include "tests/support/text.h"

struct client {
    pthread_t thread;
    const struct setup *setup;
    const struct step *step;
    unsigned floor;
    char *fault;
};

static void *run_client(void *context)
{
    struct client *client = context;
    struct result result = client_take_step(client->setup, client->step);
    const char *fault = oracle_judge(client->step, &result);
    audit_note_reply(client->setup, client->step, &result);
    client->floor = result.floor;
    client->fault = fault ? strdup(fault) : NULL;
    text_forget();
    return NULL;
}

static void play_round(const struct scenario *scenario, const struct round *round,
                       struct conditions *conditions, struct verdict *verdict)
{
    struct client clients[CLIENTS];
    origins.health = round->health;
    oracle_begin_round(round, conditions);
    for (size_t i = 0; i < round->step_count; i++) {
        clients[i] = (struct client){.setup = &scenario->setup, .step = &round->steps[i]};
        require(pthread_create(&clients[i].thread, NULL, run_client, &clients[i]) == 0, "a thread");
    }
    servers_undergo(round, conditions);
    for (size_t i = 0; i < round->step_count; i++)
        pthread_join(clients[i].thread, NULL);
    for (size_t i = 0; i < round->step_count; i++) {
        if (clients[i].floor)
            oracle_note_floor(clients[i].step, clients[i].floor);
        verdict->replies += step_reads(clients[i].step);
        verdict_add_fault(verdict, clients[i].fault);
        free(clients[i].fault);
    }
    if (round_is_audited(scenario, verdict->rounds - 1) && !verdict->fault[0])
        verdict_add_fault(verdict, audit_round(&scenario->setup, round, conditions));
}

void play(const struct scenario *scenario, struct verdict *verdict)
{
    struct conditions conditions;
    origins_start(scenario->resources);
    oracle_open(scenario);
    servers_start(scenario, &conditions);
    for (; verdict->rounds < scenario->round_count && !verdict->fault[0]; text_forget())
        play_round(scenario, &scenario->rounds[verdict->rounds++], &conditions, verdict);
    origins_stop();
    verdict_add_fault(verdict, servers_stop());
    text_forget();
}
