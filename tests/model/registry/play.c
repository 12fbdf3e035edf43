/* Plays the rounds of a scenario, and keeps a transcript for the report of a fault. */
#include "tests/model/registry/play.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/model/registry/oracle.h"
#include "tests/model/registry/servers.h"
#include "tests/support/text.h"

enum {
    TRANSCRIPT_TAIL = 6000 /* bytes */
};

struct client_thread {
    pthread_t thread;
    const struct round *round;
    const struct step *step;
    struct result *result;
};

static const struct setup *setup;
static struct upstreams upstreams;
static FILE *transcript;

static void *run_client(void *context)
{
    const struct client_thread *client = context;
    *client->result = client_take_step(client->round->node, client->step);
    text_forget();
    return NULL;
}

static void take_steps(const struct round *round, struct result *results)
{
    struct client_thread clients[STEPS_MAX];
    size_t count = round->step_count;
    pid_t victim = round->event == EVENT_KILL_WORKER ? servers_pick_worker(round->node) : 0;
    for (size_t i = 0; i < count; i++) {
        clients[i] =
            (struct client_thread){.round = round, .step = &round->steps[i], .result = &results[i]};
        require(pthread_create(&clients[i].thread, NULL, run_client, &clients[i]) == 0, "a thread");
    }
    if (victim > 0) {
        usleep(300 * round->package);
        signal_process(victim, SIGKILL);
    }
    for (size_t i = 0; i < count; i++)
        pthread_join(clients[i].thread, NULL);
    while (victim > 0 && process_is_alive(victim))
        usleep(1000);
}

/* Without a digest a node could not tell damage from a new file, so such files stay sound. */
static void damage_files(const struct round *round)
{
    for (size_t number = 0; number < NAMES; number++) {
        struct name name = name_numbered(number);
        bool is_damaged =
            round->event == EVENT_DAMAGE && name.item == ITEM_FILE && knowledge_has_digest(name);
        for (size_t i = 0; i < round->step_count && name_habits(name)->kind != KIND_OCI; i++)
            is_damaged &= !round->steps[i].name.is_old;
        upstreams.is_damaged[number] = is_damaged;
    }
}

static void transcribe(size_t number, const struct round *round, const struct exchange_log *log,
                       const struct result *results)
{
    static const char *const hops[HOPS] = {"", " (forwarded)", " (blob store)",
                                           " (blob store, for the login_file)", " (login page)"};
    fprintf(transcript, "round %zu:\n", number);
    for (size_t i = 0; i < log->count; i++) {
        struct query query = log->exchanges[i].query;
        fprintf(transcript, "    upstream: %s %s%s with %s: %d\n",
                query.is_write  ? "DELETE"
                : query.is_head ? "HEAD"
                                : "GET",
                name_describe(query.name), hops[query.hop], login_describe(query.login),
                log->exchanges[i].status);
    }
    for (size_t i = 0; i < round->step_count; i++)
        fprintf(transcript, "    client: %s: %d%s%s\n", step_describe(&round->steps[i]),
                results[i].status, results[i].was_redirected ? ", after a redirect" : "",
                results[i].is_complete ? "" : ", cut off");
}

static void play_round(const struct round *round, struct verdict *verdict)
{
    static struct exchange_log log;
    struct result results[STEPS_MAX] = {0};
    verdict_add_fault(verdict, servers_prepare(round));
    knowledge_begin_round(round);
    upstreams_change(&upstreams, round);
    damage_files(round);
    mocks_set(&upstreams);
    take_steps(round, results);
    mocks_take_log(&log);
    transcribe(verdict->rounds, round, &log, results);
    verdict_add_fault(verdict, log.fault[0] ? log.fault : NULL);
    knowledge_add_grants(&log);
    struct evidence evidence = {
        .setup = setup, .round = round, .upstreams = &upstreams, .log = &log};
    for (size_t i = 0; i < round->step_count; i++) {
        const struct step *step = &round->steps[i];
        const char *fault = oracle_judge(&evidence, step, &results[i]);
        if (fault)
            verdict_add_fault(verdict,
                              text("%s\n%s\n%s", fault, step_describe(step), results[i].excerpt));
        clients_remember(step, &results[i]);
    }
    knowledge_end_round(&log, results);
    verdict->replies += round->step_count;
}

void play(const struct scenario *scenario, struct verdict *verdict)
{
    char *lines;
    size_t length;
    transcript = open_memstream(&lines, &length);
    require(transcript, "open_memstream");
    setup = &scenario->setup;
    upstreams_open(&upstreams, setup);
    knowledge_open(setup);
    clients_open(setup);
    servers_start(setup);
    for (; verdict->rounds < scenario->round_count && !verdict->fault[0]; text_forget())
        play_round(&scenario->rounds[verdict->rounds++], verdict);
    verdict_add_fault(verdict, servers_stop());
    fclose(transcript);
    size_t used = strlen(verdict->fault);
    const char *tail =
        length > TRANSCRIPT_TAIL ? strchr(lines + length - TRANSCRIPT_TAIL, '\n') + 1 : lines;
    if (used > 0)
        snprintf(verdict->fault + used, sizeof verdict->fault - used,
                 "\n\nThe last requests were:\n%s", tail);
    free(lines);
    text_forget();
}
