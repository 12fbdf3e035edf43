#include "server/registry/side_request.h"

#include "server/http/parse.h"
#include "server/registry/keys.h"

struct request *side_request_new(const struct request *client, const char *method, struct span url)
{
    struct request *request = request_new(&client->client);
    struct buffer head = {0};
    buffer_printf(&head, "%s / HTTP/1.1\r\n", method);
    for (const struct field *field = client->head.fields;
         field < client->head.fields + client->head.field_count; field++)
        if (!field->hop_by_hop && (field_is_in(field, HAS(USER_AGENT) | HAS(VIA)) ||
                                   span_matches(field->name, SPAN("Accept"))))
            write_field(&head, field->name, field->value);
    buffer_add(&request->url_text, url);
    bool is_valid = !parse_request(&request->head, buffer_span(&head)).reason &&
                    !url_parse(buffer_span(&request->url_text), &request->url);
    buffer_free(&head);
    if (!is_valid) {
        request_release(request);
        return NULL;
    }
    request->rule = keys_side_request_rule();
    request->method = method_named(span_from(method));
    request->scope = client->scope;
    request->in_background = true;
    request->mirror_name = registry_request(client)->target.registry->name;
    request->directives.only_if_cached = client->directives.only_if_cached;
    request->is_rerouted =
        target_within(registry_request(client)->target.registry, &request->url).registry != NULL;
    return request;
}
