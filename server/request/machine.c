#include "server/request/machine.h"

#include <stdio.h>

const struct request *machine_last_request;

/* The heap may be what is damaged, so this allocates nothing. */
void machine_describe_last_request(char *text, size_t size)
{
    const struct request *request = machine_last_request;
    if (!request)
        return;
    const struct state_history *history = &request->history;
    /* A request has a key only once its method and host have passed the parser. */
    bool is_parsed = request->key.length > 0;
    struct span method = is_parsed ? span_at_most(request->head.method, 16) : SPAN("-");
    struct span host = is_parsed ? span_at_most(request->url.authority.host, 128) : SPAN("-");
    snprintf(text, size, "last request: %.*s %.*s; its last states:", SPAN_ARGS(method),
             SPAN_ARGS(host));
    unsigned first =
        history->count > STATE_HISTORY_LENGTH ? history->count - STATE_HISTORY_LENGTH : 0;
    for (unsigned i = first; i < history->count; i++) {
        size_t used = strlen(text);
        snprintf(text + used, size - used, " %s", history->names[i % STATE_HISTORY_LENGTH]);
    }
}
