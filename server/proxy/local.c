#include "server/proxy/local.h"

#include "server/proxy/page.h"
#include "server/proxy/proxy.h"
#include "shm/purge.h"

static void answer_purge(struct reply *reply)
{
    const struct request *request = reply->request;
    struct buffer body = {0};
    buffer_printf(&body, "purged %u\n",
                  purge_key(&proxy.store, bytes_of(buffer_span(&request->key)), request->hash));
    page_send(reply, &(struct page){.status = 200, .body = buffer_span(&body)});
    buffer_free(&body);
}

static void answer_trace(struct reply *reply)
{
    const struct head *head = &reply->request->head;
    struct buffer body = {0};
    buffer_printf(&body, "TRACE %.*s HTTP/1.%d\r\n", SPAN_ARGS(head->target), head->minor_version);
    write_fields(&body, head, HAS(AUTHORIZATION) | HAS(COOKIE));
    buffer_add(&body, SPAN("\r\n"));
    page_send(reply,
              &(struct page){.status = 200, .type = "message/http", .body = buffer_span(&body)});
    buffer_free(&body);
}

bool local_answer(struct reply *reply)
{
    const struct request *request = reply->request;
    if (request->method == METHOD_PURGE) {
        answer_purge(reply);
        return true;
    }
    uint64_t left;
    bool ends_here = (request_forwards_left(request, &left) && left == 0) ||
                     (!request->site && span_equals(request->head.target, SPAN("*")));
    if (ends_here && request->method == METHOD_TRACE)
        answer_trace(reply);
    else if (ends_here)
        page_send(reply, &(struct page){.status = 200});
    return ends_here;
}
