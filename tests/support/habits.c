#include "tests/support/habits.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "tests/support/text.h"

enum {
    REQUESTS_MAX = 256
};

static habit *_Atomic present_habit;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static char *requests[REQUESTS_MAX];
static size_t request_count;

static bool handle(struct origin *origin, struct wire *wire, struct message *request)
{
    wire_read_body(wire, request);
    pthread_mutex_lock(&lock);
    if (request_count < REQUESTS_MAX)
        requests[request_count++] = strdup(request->head);
    pthread_mutex_unlock(&lock);
    const char *reply = present_habit(*request);
    size_t head_length = (size_t)(strstr(reply, "\r\n\r\n") - reply) + strlen("\r\n\r\n");
    return wire_send_bytes(wire, reply, asks(*request, "HEAD ") ? head_length : strlen(reply));
}

void origin_has_habit(struct origin *origin, habit *answer)
{
    present_habit = answer;
    origin_handles(origin, handle);
}

const char *habit_take_requests(const char *part)
{
    const char *all = "";
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < request_count; i++) {
        all = strstr(requests[i], part) ? text("%s%s", all, requests[i]) : all;
        free(requests[i]);
    }
    request_count = 0;
    pthread_mutex_unlock(&lock);
    return all;
}

bool asks(struct message request, const char *part)
{
    return strstr(request.head, part) != NULL;
}

const char *habit_of_outage(struct message request)
{
    return reply_with(503, "", "");
}

const char *habit_of_owner_only(struct message request)
{
    return asks(request, OWNER) ? reply_with(200, DATED, "secret")
                                : reply_with(401, "WWW-Authenticate: Basic\r\n", "");
}
