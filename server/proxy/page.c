#include "server/proxy/page.h"

#include <stdlib.h>
#include <time.h>

#include "server/http/date.h"
#include "server/http/structured.h"
#include "server/log/site_failures.h"
#include "server/request/scratch.h"
#include "shm/text/words.h"

static const char *reason_for(int status)
{
    static const struct {
        int status;
        const char *reason;
    } reasons[] = {
        {200, "OK"},
        {400, "Bad Request"},
        {403, "Forbidden"},
        {404, "Not Found"},
        {405, "Method Not Allowed"},
        {407, "Proxy Authentication Required"},
        {408, "Request Timeout"},
        {414, "URI Too Long"},
        {417, "Expectation Failed"},
        {421, "Misdirected Request"},
        {431, "Request Header Fields Too Large"},
        {501, "Not Implemented"},
        {502, "Bad Gateway"},
        {503, "Service Unavailable"},
        {504, "Gateway Timeout"},
        {505, "HTTP Version Not Supported"},
    };
    for (size_t i = 0; i < sizeof reasons / sizeof *reasons; i++)
        if (reasons[i].status == status)
            return reasons[i].reason;
    return "Error";
}

void page_send(struct reply *reply, const struct page *page)
{
    SCRATCH_BUFFER(head);
    write_status_line(head, page->status, span_from(reason_for(page->status)));
    write_date_field(head, SPAN("Date"), time(NULL));
    write_field(head, SPAN("Content-Type"),
                span_from(page->type ? page->type : "text/plain; charset=utf-8"));
    buffer_add(head, SPAN("X-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\n"));
    buffer_add(head, page->fields);
    request_write_via(head, reply->request, SPAN("1.1"));
    reply_send_head(reply, (struct reply_head){
                               .rest = head, .status = page->status, .length = page->body.length});
    reply_write(reply, page->body);
}

/* A site is open to the public, and what lies behind it is private. Once a request has gone
 * forward, the detail of any failure but the visitor's own may name an origin or a peer. */
static bool is_detail_private(const struct reply *reply, const struct failure *failure)
{
    return reply->request->site && reply->outcome.handling != HANDLED_HERE &&
           failure->type != ERROR_HTTP_REQUEST_ERROR;
}

void page_send_failure(struct reply *reply, const struct failure *failure)
{
    struct buffer fields = {0};
    struct buffer body = {0};
    const char *shown = failure->detail;
    if (is_detail_private(reply, failure)) {
        report_site_failure(reply->request, failure);
        shown = proxy_error_summary(failure->type);
    }
    char *detail = text_printable(shown, strlen(shown), false);
    buffer_printf(&fields,
                  "Proxy-Status: cachectl; error=%s; details=", proxy_error_name(failure->type));
    write_structured_string(&fields, span_from(detail));
    buffer_add(&fields, SPAN("\r\n"));
    if (failure->status == 407)
        buffer_add(&fields,
                   SPAN("Proxy-Authenticate: Basic realm=\"cachectl\", charset=\"UTF-8\"\r\n"));
    if (failure->status == 503)
        buffer_add(&fields, SPAN("Retry-After: 1\r\n"));
    if (failure->status == 405)
        buffer_add(&fields, SPAN("Allow: GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS\r\n"));
    buffer_printf(&body, "%d %s\n\n%s\n\n-- cachectl\n", failure->status,
                  reason_for(failure->status), detail);
    reply->outcome.error_type = failure->type;
    page_send(reply, &(struct page){.status = failure->status,
                                    .fields = buffer_span(&fields),
                                    .body = buffer_span(&body)});
    free(detail);
    buffer_free(&fields);
    buffer_free(&body);
}
