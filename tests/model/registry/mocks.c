/* Serves the upstreams' answers in HTTP, and logs each request for the oracle. */
#include "tests/model/registry/mocks.h"

#include <ctype.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "tests/model/registry/logins.h"
#include "tests/model/sent_bytes.h"
#include "tests/support/certificates.h"
#include "tests/support/origin.h"
#include "tests/support/text.h"
#include "tests/support/upstream.h"

static struct origin *origins[SERVERS];
/* The lock guards the state and the log. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct upstreams state;
static struct exchange_log logged;

static struct message make_reply(int status, const char *fields, const char *body)
{
    const char *length = status == 304 ? "" : text("Content-Length: %zu\r\n", strlen(body));
    return (struct message){.head = text("HTTP/1.1 %d Status\r\n%s%s\r\n", status, fields, length),
                            .status = status,
                            .body = body,
                            .length = strlen(body),
                            .complete = true};
}

static const char *date_locked(struct name name)
{
    unsigned changes = name_is_file(name) ? 0 : state.packages[name.section][name.package].changes;
    time_t when = 1700000000 + 3600 * (time_t)changes;
    char date[40];
    strftime(date, sizeof date, "%a, %d %b %Y %H:%M:%S GMT", gmtime_r(&when, &(struct tm){0}));
    return text("%s", date);
}

/*
 * An unlisted path follows the ordinary rules of HTTP, under which a fresh reply to an anonymous
 * request may be reused. Only replies to logins invite storing there, since none may be shared.
 */
static const char *caching_fields(struct query query)
{
    const struct habits *habits = name_habits(query.name);
    const char *vary = habits->varies ? "Vary: Authorization\r\n" : "";
    const char *directives = habits->says_public ? "public, max-age=600" : NULL;
    if (query.name.item == ITEM_UNLISTED && login_is_anonymous(query.login))
        directives = "no-store";
    else if (query.name.item == ITEM_UNLISTED || query.name.item == ITEM_TOKEN)
        directives = habits->varies && query.login != LOGIN_NONE ? "public, max-age=600"
                     : query.login == LOGIN_NONE                 ? NULL
                                                                 : "max-age=600";
    return directives ? text("%sCache-Control: %s\r\n", vary, directives) : vary;
}

static void sign_links_locked(char *body)
{
    static unsigned signature;
    const char *digits = text("%0*u", SIGNATURE_DIGITS, ++signature);
    while ((body = strstr(body, SIGNATURE_QUERY))) {
        body += strlen(SIGNATURE_QUERY);
        memcpy(body, digits, SIGNATURE_DIGITS);
    }
}

static struct message content_reply_locked(const struct answer *answer,
                                           const struct message *request)
{
    struct name name = answer->query.name;
    const struct habits *habits = name_habits(name);
    char *body = text("%s", name_body(name, answer->content));
    for (char *at = body; *at && state.is_damaged[name_number(name)]; at++)
        *at = (char)toupper(*at);
    bool is_signed = habits->links == LINKS_SIGNED && name.item == ITEM_INDEX;
    if (is_signed)
        sign_links_locked(body);
    const char *digest = hex_digest("SHA256", body);
    const char *fields =
        text("Content-Type: %s\r\n%s", name_content_type(name), caching_fields(answer->query));
    if (name_is_manifest(name) && (answer->query.is_head || !habits->gives_digest_only_on_head))
        fields = text("%sDocker-Content-Digest: sha256:%s\r\n", fields, digest);
    enum validator validator =
        name.item == ITEM_TOKEN || is_signed ? VALIDATOR_NONE : habits->validator;
    bool has_etag = validator == VALIDATOR_ETAG;
    const char *value =
        has_etag ? text("\"content%u-%.16s\"", answer->content, digest) : date_locked(name);
    if (validator != VALIDATOR_NONE)
        fields = text("%s%s: %s\r\n", fields, has_etag ? "ETag" : "Last-Modified", value);
    /* If-None-Match overrides If-Modified-Since, even where there is no ETag to match. */
    const char *condition = field(*request, "If-None-Match");
    condition = *condition || has_etag ? condition : field(*request, "If-Modified-Since");
    if (validator != VALIDATOR_NONE && habits->honours_conditions && strstr(condition, value))
        return make_reply(304, fields, "");
    const char *range = field(*request, "Range");
    const char *if_range = field(*request, "If-Range");
    if (!habits->honours_ranges || answer->query.is_head || strncmp(range, "bytes=", 6) != 0 ||
        (*if_range && strcmp(if_range, value) != 0))
        return make_reply(200, fields, body);
    char *rest;
    size_t length = strlen(body);
    size_t first = strtoul(range + 6, &rest, 10);
    size_t last = rest[0] && rest[1] ? strtoul(rest + 1, NULL, 10) : length;
    if (range[6] == '-') {
        first = length - strtoul(range + 7, NULL, 10);
        last = length;
    }
    last = last < length ? last : length - 1;
    if (first > last)
        return make_reply(416, text("Content-Range: bytes */%zu\r\n", length), "");
    return make_reply(206,
                      text("%sContent-Range: bytes %zu-%zu/%zu\r\n", fields, first, last, length),
                      text("%.*s", (int)(last + 1 - first), body + first));
}

static const char *bearer_challenge(enum server realm)
{
    return text("WWW-Authenticate: Bearer realm=\"%s/token\",service=\"registry\"\r\n",
                server_origin(realm));
}

static const char *challenge(const struct answer *answer)
{
    struct name token = {.section = answer->query.name.section, .item = ITEM_TOKEN};
    bool is_from_store = answer->outcome == OUTCOME_STORE_CHALLENGE;
    if (!is_from_store && !name_habits(token)->wants_tokens)
        return "WWW-Authenticate: Basic realm=\"packages\"\r\n";
    return bearer_challenge(is_from_store ? SERVER_THIRD_REALM : name_server(token, HOP_FIRST));
}

static struct message reply_locked(const struct answer *answer, const struct message *request)
{
    struct query query = answer->query;
    switch (answer->outcome) {
    case OUTCOME_CONTENT:
        return content_reply_locked(answer, request);
    case OUTCOME_REDIRECT:
        return make_reply(
            answer->status,
            text("Location: %s\r\n%s", name_url(query.name, query.hop),
                 query.name.item == ITEM_UNLISTED ? "Cache-Control: no-store\r\n" : ""),
            "");
    case OUTCOME_LOGIN_PAGE:
        return make_reply(200, "Content-Type: text/html\r\n" LOGIN_PAGE_FIELD ": yes\r\n",
                          "<html><body><form>Sign in</form></body></html>\n");
    default:
        return make_reply(answer->status, answer->status == 401 ? challenge(answer) : "", "{}");
    }
}

static enum accept accept_of(struct name name, const struct message *request)
{
    const char *accept = field(*request, "Accept");
    if (name.item != ITEM_INDEX || strcmp(accept, name_accept(name, ACCEPT_USUAL)) == 0)
        return ACCEPT_USUAL;
    return strstr(accept, name_content_type(name)) ? ACCEPT_OTHER_LIST : ACCEPT_ANYTHING;
}

/* Returns false, and leaves `exchange` alone, if the request is for no name in the catalog, or only
 * draws the backend's challenge. */
static bool answer_locked(enum server server, const struct message *request, struct message *reply,
                          struct exchange *exchange)
{
    const char *target = strchr(request->head, ' ') + 1;
    struct query query = {.is_head = strncmp(request->head, "HEAD ", 5) == 0};
    query.is_write = !query.is_head && strncmp(request->head, "GET ", 4) != 0;
    bool is_known = catalog_find(server, text("%.*s", (int)strcspn(target, " "), target),
                                 &query.name, &query.hop);
    if (is_known && server == SERVER_BACKEND && name_habits(query.name)->backend_wants_tokens &&
        !strstr(request->head, THIRD_TOKEN)) {
        *reply = make_reply(401, bearer_challenge(SERVER_THIRD_REALM), "{}");
        is_known = false;
    } else if (is_known) {
        query.login = login_of_request(query.name, request);
        query.accept = accept_of(query.name, request);
        query.is_at_mirror = server >= SERVER_MIRROR;
        struct answer answer = upstreams_answer(&state, query);
        struct query get = query;
        get.is_head = get.is_write = false;
        *reply = reply_locked(&answer, request);
        *exchange = (struct exchange){.query = query,
                                      .status = reply->status,
                                      .sent_body = answer.outcome == OUTCOME_CONTENT &&
                                                   !query.is_head && reply->length > 1,
                                      .end = upstreams_follow(&state, query),
                                      .get = upstreams_follow(&state, get)};
        exchange->end.status = answer.outcome == OUTCOME_REDIRECT
                                   ? reply_locked(&exchange->end, request).status
                                   : reply->status;
    } else {
        *reply = server == SERVER_THIRD_REALM
                     ? make_reply(200, "", "{\"token\":\"" THIRD_TOKEN "\"}")
                     : make_reply(404, "", "{}");
    }
    if (query.is_head)
        reply->length = 0;
    return is_known;
}

static bool serve(struct origin *origin, struct wire *wire, struct message *request)
{
    enum server server = 0;
    while (origins[server] != origin)
        server++;
    sent_bytes_begin_reply();
    wire_read_body(wire, request);
    const char *fault = logins_find_misdirected(server, request);
    struct message reply;
    pthread_mutex_lock(&lock);
    if (logged.count == EXCHANGES_MAX) {
        fault = "too many requests: the proxy keeps asking the upstream";
        logged.count--;
    }
    logged.count += answer_locked(server, request, &reply, &logged.exchanges[logged.count]);
    if (fault && !logged.fault[0])
        snprintf(logged.fault, sizeof logged.fault, "%s", fault);
    pthread_mutex_unlock(&lock);
    if (reply.status == 0)
        return false;
    sent_bytes_add(reply.length);
    return wire_send(wire, text("%s%.*s", reply.head, (int)reply.length, reply.body));
}

struct message mocks_ask_directly(enum server server, const char *head)
{
    struct message reply;
    pthread_mutex_lock(&lock);
    answer_locked(server, &(struct message){.head = head}, &reply, &(struct exchange){0});
    pthread_mutex_unlock(&lock);
    return reply;
}

const char *mocks_date(struct name name)
{
    pthread_mutex_lock(&lock);
    const char *date = date_locked(name);
    pthread_mutex_unlock(&lock);
    return date;
}

void mocks_start(const struct setup *setup, const char *certificate)
{
    uint16_t ports[SERVERS];
    const char *names = "";
    for (enum server server = 0; server < SERVERS; server++)
        names = text("%s%sDNS:%s", names, server ? "," : "", server_host(server));
    if (setup->tls)
        make_certificate(certificate, names);
    for (enum server server = 0; server < SERVERS; server++) {
        origins[server] = origin_start();
        ports[server] = origin_port(origins[server]);
        if (setup->tls)
            origin_use_tls(origins[server], server_context_from(certificate));
    }
    catalog_open(setup, ports);
    for (enum server server = 0; server < SERVERS; server++)
        origin_handles(origins[server], serve);
}

void mocks_stop(void)
{
    for (enum server server = 0; server < SERVERS; server++)
        origin_stop(origins[server]);
}

void mocks_set(const struct upstreams *upstreams)
{
    pthread_mutex_lock(&lock);
    state = *upstreams;
    pthread_mutex_unlock(&lock);
}

void mocks_take_log(struct exchange_log *log)
{
    pthread_mutex_lock(&lock);
    *log = logged;
    logged.count = 0;
    logged.fault[0] = '\0';
    pthread_mutex_unlock(&lock);
}
