/* Plays the rounds of a scenario, and keeps a transcript for the report of a fault. */
#include "tests/model/registry/play.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/model/registry/installs.h"
#include "tests/model/registry/servers.h"
#include "tests/model/registry/set_repository.h"
#include "tests/model/registry/set_updates.h"
#include "tests/support/text.h"

enum {
    TRANSCRIPT_TAIL = 6000, /* bytes */
    /* A node learns what another has stored after about a second, so an install that fails in a
     * cluster is tried again each second. */
    CLUSTER_RETRIES = 5,
};

struct client_thread {
    pthread_t thread;
    const struct round *round;
    const struct step *step;
    struct result *result;
};

static const struct setup *setup;
static struct upstreams upstreams;
static struct exchange_log round_log;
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
    fprintf(transcript, "round %zu: %s\n", number, round_describe(round));
    for (size_t i = 0; i < log->count; i++) {
        struct query query = log->exchanges[i].query;
        fprintf(transcript, "    %s: %s %s%s with %s: %d\n",
                query.is_at_mirror ? "mirror" : "upstream",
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

static void add_fault(struct verdict *verdict, const char *fault, const struct step *step,
                      const struct result *result)
{
    if (fault)
        verdict_add_fault(verdict, text("%s\n%s\n%s", fault, step_describe(step), result->excerpt));
}

static struct evidence evidence_of(const struct round *round)
{
    return (struct evidence){
        .setup = setup, .round = round, .upstreams = &upstreams, .log = &round_log};
}

/* Applies the event, takes the steps side by side, and judges each reply. */
static void play_steps(const struct round *round, struct result *results, struct verdict *verdict)
{
    struct evidence evidence = evidence_of(round);
    verdict_add_fault(verdict, servers_prepare(round));
    knowledge_begin_round(round);
    upstreams_change(&upstreams, round);
    installs_begin_round(&evidence);
    damage_files(round);
    mocks_set(&upstreams);
    set_repository_begin_round(round);
    if (round->event == EVENT_REFRESH)
        servers_refresh(round->node,
                        (struct name){.section = round->section, .package = round->package});
    take_steps(round, results);
    mocks_take_log(&round_log);
    transcribe(verdict->rounds, round, &round_log, results);
    verdict_add_fault(verdict, round_log.fault[0] ? round_log.fault : NULL);
    knowledge_add_grants(&round_log);
    for (size_t i = 0; i < round->step_count; i++) {
        const struct step *step = &round->steps[i];
        add_fault(verdict, oracle_judge(&evidence, step, &results[i]), step, &results[i]);
        clients_remember(step, &results[i]);
    }
    knowledge_end_round(&round_log, results);
    verdict->replies += round->step_count;
}

/* Each further step of an install is played as a round of its own, without an event. */
static void finish_install(const struct round *round, const struct step *first,
                           struct result result, struct verdict *verdict)
{
    struct evidence evidence = evidence_of(round);
    struct round next = *round;
    next.event = EVENT_NONE;
    next.step_count = 1;
    next.steps[0] = *first;
    /* An index that is still fresh is served as it is, until a file has shown the outage. */
    for (unsigned retries = setup->nodes > 1 ? CLUSTER_RETRIES : setup->keeps_indexes;; retries--) {
        while (!verdict->fault[0] && install_advance(first, next.steps, &result))
            play_steps(&next, &result, verdict);
        const char *fault = install_judge(&evidence, first, next.steps, &result);
        if (!fault || retries == 0 || verdict->fault[0]) {
            add_fault(verdict, fault, next.steps, &result);
            return;
        }
        sleep(1);
        next.steps[0] = *first;
        play_steps(&next, &result, verdict);
    }
}

static void play_round(const struct round *planned, struct verdict *verdict)
{
    struct result results[STEPS_MAX] = {0};
    struct round round = *planned;
    /* A refresh is played by itself, so that its requests are not taken for those of the steps. */
    if (round.event == EVENT_REFRESH) {
        round.step_count = 0;
        play_steps(&round, results, verdict);
        round.step_count = planned->step_count;
        round.event = EVENT_NONE;
    }
    play_steps(&round, results, verdict);
    verdict_add_fault(verdict, set_updates_play(setup, &round, transcript));
    for (size_t i = 0; i < round.step_count; i++)
        if (round.steps[i].install)
            finish_install(&round, &round.steps[i], results[i], verdict);
    if (!verdict->fault[0])
        verdict_add_fault(verdict, servers_audit());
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
    oracle_open();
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
