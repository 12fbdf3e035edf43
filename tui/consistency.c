#include "tui/consistency.h"

#include "shm/base/array.h"
#include "shm/base/clock.h"
#include "shm/watch/inspect.h"

static void add_grantor(struct consistency *consistency, const struct grantor *grantor)
{
    struct grantor_view *view = &ARRAY_APPEND(consistency->grantors, consistency->grantor_count);
    *view = (struct grantor_view){.trusted = grantor->trusted_until_ms > clock_ms(),
                                  .needed = grantor->needed_until_ms > clock_ms(),
                                  .leased = grantor->leased,
                                  .polled = grantor->polled,
                                  .limit = grantor->limit};
    memcpy(view->url, grantor->url, sizeof view->url - 1);
    char *host = strstr(view->url, "://");
    if (host)
        *strchrnul(host + 3, '/') = '\0';
    consistency->leases_held += view->trusted ? view->leased : 0;
}

void consistency_read(struct consistency *consistency, const struct segment *segment)
{
    const struct lease_state *state = &segment->header->leases;
    uint64_t transfers = inspect_counter(segment, COUNT_origin_transfers);
    uint64_t confirmations = inspect_counter(segment, COUNT_origin_confirmations);
    uint64_t messages = transfers + confirmations +
                        inspect_counter(segment, COUNT_origin_requests) +
                        inspect_counter(segment, COUNT_lease_messages);
    *consistency = (struct consistency){
        .messages = messages,
        .bytes = inspect_counter(segment, COUNT_origin_bytes) +
                 inspect_counter(segment, COUNT_lease_bytes),
        .transfers = transfers,
        .needless_revalidations = confirmations,
        .control_messages = messages - 2 * transfers,
        .granting = state->granting,
        .holders = state->holders,
        .leases_out = state->leases,
        .objects_tracked = state->objects,
        .state_bytes = state->state_bytes,
    };
    for (const struct grantor *grantor = state->grantors;
         grantor < state->grantors + GRANTORS_MAX && state->holding; grantor++)
        if (grantor->session)
            add_grantor(consistency, grantor);
}

json_t *consistency_json(const struct segment *segment)
{
    static struct consistency now;
    consistency_read(&now, segment);
    uint64_t trusted = 0;
    for (uint32_t i = 0; i < now.grantor_count; i++)
        trusted += now.grantors[i].trusted;
    const struct {
        const char *key;
        uint64_t count;
    } rows[] = {
        {"messages", now.messages},
        {"bytes", now.bytes},
        {"control_messages", now.control_messages},
        {"transfers", now.transfers},
        {"needless_revalidations", now.needless_revalidations},
        {"leases_held", now.leases_held},
        {"grantors_trusted", trusted},
        {"holders", now.holders},
        {"leases_out", now.leases_out},
        {"objects_tracked", now.objects_tracked},
        {"state_bytes", now.state_bytes},
    };
    json_t *json = json_object();
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++)
        json_object_set_new(json, rows[i].key, json_integer((json_int_t)rows[i].count));
    return json;
}
