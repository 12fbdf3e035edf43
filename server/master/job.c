#include "server/master/job.h"

#include <stdarg.h>
#include <stdlib.h>

#include "server/http/url.h"
#include "shm/text/words.h"

json_t *json_text(struct span text)
{
    char *printable = text_printable(text.data, text.length, false);
    json_t *string = json_string(printable);
    free(printable);
    return string;
}

void job_fail(struct job *job, const char *format, ...)
{
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    job->answer = json_pack("{so}", "error", json_text(span_from(text)));
}

void job_end(struct job *job)
{
    if (job->end)
        job->end(job);
    json_decref(job->answer);
    free(job->state);
    buffer_free(&job->text);
}

bool job_read_url(struct job *job, const char *typed)
{
    struct buffer whole = {0};
    struct url url;
    buffer_printf(&whole, "%s%s", strstr(typed, "://") ? "" : "http://", typed);
    const char *fault = url_parse(buffer_span(&whole), &url);
    if (fault)
        job_fail(job, "\"%.200s\" is not a URL such as http://example.org/page: %s", typed, fault);
    else
        url_write(&job->text, &url);
    buffer_free(&whole);
    return !fault;
}
