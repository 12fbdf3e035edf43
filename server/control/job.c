/* What the commands share: failing and freeing a job, and reading an operator's URL. */
#include "server/control/job.h"

#include <stdarg.h>
#include <stdlib.h>

#include "server/config/registries.h"
#include "server/http/url.h"
#include "server/instance/state.h"
#include "shm/text/logins.h"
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
    message_hide_logins(text);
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
        job_fail(job, "\"%.200s\" is not a URL such as http://example.org/page: %s",
                 excerpt_of(typed).text, fault);
    else
        url_write(&job->text, &url);
    buffer_free(&whole);
    return !fault;
}

/* Returns the registry that this server would serve at `url`, or NULL. Clients may know this
 * machine by any name, so only the port and the path are compared. */
static const struct registry *registry_served_at(const struct url *url)
{
    struct span path = url->path;
    span_skip(&path, SPAN("/v2"));
    span_skip(&path, SPAN("/"));
    const struct registry *named = registry_named(master.config, span_cut(&path, '/'));
    for (size_t i = 0; i < master.config->listeners.count; i++) {
        const struct listener *listener = &master.config->listeners.items[i];
        if (listener->endpoint.port == url_port(url))
            return listener->service == SERVICE_FORWARD ? named : listener->registry;
    }
    return NULL;
}

json_t *job_url_hint(const struct job *job)
{
    struct url url;
    const struct registry *registry =
        url_parse(buffer_span(&job->text), &url) ? NULL : registry_served_at(&url);
    return registry ? json_sprintf("If that is this gateway's address: [registry %s] keeps objects "
                                   "under its upstream's URLs, which \"cachectl stack\" lists.",
                                   registry->name)
                    : NULL;
}
