#include "tests/support/origin.h"

#include <inttypes.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/queue.h>
#include <sys/socket.h>
#include <unistd.h>

#include "shm/base/sizes.h"
#include "tests/support/text.h"

enum {
    SCRIPTS_MAX = 8
};

struct resource {
    char *path;
    char *scripts[SCRIPTS_MAX];
    size_t script_count, requests;
    char *last_head, *last_body;
    SLIST_ENTRY(resource) link;
};

struct session {
    struct origin *origin;
    int fd;
    LIST_ENTRY(session) link;
};

struct origin {
    int listener;
    uint16_t port;
    pthread_t acceptor;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool stopping;
    size_t releases, connections;
    _Atomic uint64_t body_bytes;
    origin_handler *_Atomic handler;
    SSL_CTX *_Atomic tls;
    struct resource any;
    SLIST_HEAD(, resource) resources;
    LIST_HEAD(, session) sessions;
};

const char *reply_with(int status, const char *fields, const char *body)
{
    return text("HTTP/1.1 %d Status\r\n%sContent-Length: %zu\r\n\r\n%s", status, fields,
                strlen(body), body);
}

static struct resource *find(struct origin *origin, const char *path)
{
    struct resource *resource = SLIST_FIRST(&origin->resources);
    while (path && resource && strcmp(resource->path, path) != 0)
        resource = SLIST_NEXT(resource, link);
    return path ? resource : &origin->any;
}

static void note_request(struct resource *resource, const struct message *request)
{
    free(resource->last_head);
    free(resource->last_body);
    resource->last_head = strdup(request->head);
    resource->last_body = strdup(request->body);
    resource->requests++;
}

static void await_release(struct origin *origin, size_t number)
{
    pthread_mutex_lock(&origin->lock);
    while (origin->releases < number && !origin->stopping)
        pthread_cond_wait(&origin->changed, &origin->lock);
    pthread_mutex_unlock(&origin->lock);
}

static bool play(struct origin *origin, struct wire *wire, const char *script)
{
    for (size_t waits = 0;; script++) {
        size_t length = strcspn(script, THEN_WAIT THEN_CLOSE THEN_RESET THEN_ECHO);
        if (!wire_send_bytes(wire, script, length))
            return false;
        script += length;
        if (*script != THEN_WAIT[0])
            break;
        await_release(origin, ++waits);
    }
    wire->reset = *script == THEN_RESET[0];
    const char *data;
    for (size_t length;
         *script == THEN_ECHO[0] && (length = wire_read_some(wire, SIZE_MAX, &data));)
        wire_send_bytes(wire, data, length);
    return *script == '\0';
}

static bool send_pattern(struct origin *origin, struct wire *wire, uint64_t seed, uint64_t from,
                         uint64_t to)
{
    char block[32 * 1024];
    for (size_t step; from < to; from += step) {
        step = size_at_most(sizeof block, to - from);
        pattern_fill(block, seed, from, step);
        if (!wire_send_bytes(wire, block, step))
            return false;
        origin->body_bytes += step;
    }
    return true;
}

static bool serve_body(struct origin *origin, struct wire *wire, const struct message *request,
                       const char *numbers)
{
    char *rest;
    uint64_t seed = strtoull(numbers, &rest, 10);
    uint64_t size = strtoull(rest + 1, NULL, 10);
    const char *tag = text("\"%" PRIu64 "\"", seed);
    const char *fields = text(FRESH "ETag: %s\r\n", tag);
    const char *range = field(*request, "Range");
    const char *condition = field(*request, "If-Range");
    if (strcmp(field(*request, "If-None-Match"), tag) == 0)
        return wire_send(wire, text("HTTP/1.1 304 Not Modified\r\n%s\r\n", fields));
    uint64_t from = 0;
    uint64_t to = size;
    bool ranged = *range && range[6] != '-' && !strchr(range, ',') &&
                  (!*condition || strcmp(condition, tag) == 0);
    if (ranged) {
        from = strtoull(range + strlen("bytes="), &rest, 10);
        to = rest[1] && strtoull(rest + 1, NULL, 10) < size ? strtoull(rest + 1, NULL, 10) + 1
                                                            : size;
        if (from >= size)
            return wire_send(
                wire, reply_with(416, text("Content-Range: bytes */%" PRIu64 "\r\n", size), ""));
        fields = text("%sContent-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64 "\r\n", fields,
                      from, to - 1, size);
    }
    return wire_send(wire, text("HTTP/1.1 %d OK\r\n%sContent-Length: %" PRIu64 "\r\n\r\n",
                                ranged ? 206 : 200, fields, to - from)) &&
           (strncmp(request->head, "HEAD", 4) == 0 || send_pattern(origin, wire, seed, from, to));
}

static const char *path_of(const struct message *request)
{
    const char *start = request->head + strcspn(request->head, " ") + 1;
    return text("%.*s", (int)strcspn(start, " "), start);
}

bool serve_pattern(struct origin *origin, struct wire *wire, struct message *request)
{
    const char *path = path_of(request);
    const char *body = strstr(path, "/body/");
    if (*field(*request, "Expect"))
        wire_send(wire, "HTTP/1.1 100 Continue\r\n\r\n");
    wire_read_body(wire, request);
    if (body)
        return serve_body(origin, wire, request, body + strlen("/body/"));
    bool echo = strncmp(path, "/echo", 5) == 0;
    return request->complete &&
           wire_send(wire,
                     reply_with(echo ? 200 : 404, "",
                                text("%s%s", request->body,
                                     strlen(request->trailers) > 2 ? request->trailers : "")));
}

static bool answer(struct origin *origin, struct wire *wire, struct message *request)
{
    pthread_mutex_lock(&origin->lock);
    note_request(&origin->any, request);
    struct resource *resource = find(origin, path_of(request));
    pthread_mutex_unlock(&origin->lock);
    if (!resource)
        return origin->handler(origin, wire, request);
    wire_read_body(wire, request);
    pthread_mutex_lock(&origin->lock);
    size_t turn = resource->requests < resource->script_count ? resource->requests
                                                              : resource->script_count - 1;
    const char *script = resource->scripts[turn];
    note_request(resource, request);
    pthread_mutex_unlock(&origin->lock);
    return play(origin, wire, script);
}

static void *converse(void *context)
{
    struct session *session = context;
    struct origin *origin = session->origin;
    struct wire *wire = wire_adopt(session->fd);
    bool open = true;
    if (origin->tls) {
        wire->tls = SSL_new(origin->tls);
        open = SSL_set_fd(wire->tls, wire->fd) && SSL_accept(wire->tls) == 1;
    }
    for (; open; wire->served++, text_forget()) {
        struct message request = wire_read_head(wire);
        open = *request.head && answer(origin, wire, &request);
    }
    pthread_mutex_lock(&origin->lock);
    LIST_REMOVE(session, link);
    (wire->reset ? wire_reset : wire_close)(wire);
    free(session);
    OPENSSL_thread_stop();
    pthread_cond_broadcast(&origin->changed);
    pthread_mutex_unlock(&origin->lock);
    return NULL;
}

static void *accept_all(void *context)
{
    struct origin *origin = context;
    for (int fd; (fd = accept4(origin->listener, NULL, NULL, SOCK_CLOEXEC)) >= 0;) {
        struct session *session = malloc(sizeof *session);
        pthread_t thread;
        require(session, "malloc");
        *session = (struct session){origin, fd};
        pthread_mutex_lock(&origin->lock);
        LIST_INSERT_HEAD(&origin->sessions, session, link);
        origin->connections++;
        pthread_mutex_unlock(&origin->lock);
        require(pthread_create(&thread, NULL, converse, session) == 0, "pthread_create");
        pthread_detach(thread);
    }
    return NULL;
}

struct origin *origin_start_at(const char *address, uint16_t port)
{
    signal(SIGPIPE, SIG_IGN);
    int listener = bind_loopback(address, SOCK_STREAM, &port);
    if (listener < 0)
        return NULL;
    struct origin *origin = malloc(sizeof *origin);
    require(origin && listen(listener, SOMAXCONN) == 0, "listen");
    *origin = (struct origin){.listener = listener,
                              .port = port,
                              .handler = serve_pattern,
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .changed = PTHREAD_COND_INITIALIZER};
    require(pthread_create(&origin->acceptor, NULL, accept_all, origin) == 0, "pthread_create");
    return origin;
}

struct origin *origin_start(void)
{
    struct origin *origin = origin_start_at("127.0.0.1", 0);
    require(origin, "bind");
    return origin;
}

static void clear_resource(struct resource *resource)
{
    while (resource->script_count > 0)
        free(resource->scripts[--resource->script_count]);
    free(resource->path);
    free(resource->last_head);
    free(resource->last_body);
}

void origin_stop(struct origin *origin)
{
    if (!origin)
        return;
    shutdown(origin->listener, SHUT_RDWR);
    pthread_join(origin->acceptor, NULL);
    close(origin->listener);
    pthread_mutex_lock(&origin->lock);
    origin->stopping = true;
    struct session *session;
    LIST_FOREACH (session, &origin->sessions, link)
        shutdown(session->fd, SHUT_RDWR);
    pthread_cond_broadcast(&origin->changed);
    while (!LIST_EMPTY(&origin->sessions))
        pthread_cond_wait(&origin->changed, &origin->lock);
    pthread_mutex_unlock(&origin->lock);
    for (struct resource *resource; (resource = SLIST_FIRST(&origin->resources)); free(resource)) {
        SLIST_REMOVE_HEAD(&origin->resources, link);
        clear_resource(resource);
    }
    clear_resource(&origin->any);
    SSL_CTX_free(origin->tls);
    free(origin);
}

uint16_t origin_port(const struct origin *origin)
{
    return origin->port;
}

void origin_use_tls(struct origin *origin, SSL_CTX *context)
{
    origin->tls = context;
}

void origin_replies(struct origin *origin, const char *path, const char *script)
{
    pthread_mutex_lock(&origin->lock);
    struct resource *resource = find(origin, path);
    if (!resource) {
        resource = calloc(1, sizeof *resource);
        require(resource, "calloc");
        resource->path = strdup(path);
        SLIST_INSERT_HEAD(&origin->resources, resource, link);
    }
    require(resource->script_count < SCRIPTS_MAX, "too many scripts");
    resource->scripts[resource->script_count++] = strdup(script);
    pthread_mutex_unlock(&origin->lock);
}

bool origin_has_script(struct origin *origin, const char *path)
{
    pthread_mutex_lock(&origin->lock);
    bool found = find(origin, path) != NULL;
    pthread_mutex_unlock(&origin->lock);
    return found;
}

void origin_handles(struct origin *origin, origin_handler *handler)
{
    origin->handler = handler;
}

void origin_release(struct origin *origin)
{
    pthread_mutex_lock(&origin->lock);
    origin->releases++;
    pthread_cond_broadcast(&origin->changed);
    pthread_mutex_unlock(&origin->lock);
}

static size_t read_locked(struct origin *origin, const size_t *count)
{
    pthread_mutex_lock(&origin->lock);
    size_t value = *count;
    pthread_mutex_unlock(&origin->lock);
    return value;
}

size_t origin_requests(struct origin *origin, const char *path)
{
    return read_locked(origin, &find(origin, path)->requests);
}

size_t origin_connections(struct origin *origin)
{
    return read_locked(origin, &origin->connections);
}

uint64_t origin_body_bytes(struct origin *origin)
{
    return origin->body_bytes;
}

struct message origin_last(struct origin *origin, const char *path)
{
    pthread_mutex_lock(&origin->lock);
    const struct resource *resource = find(origin, path);
    struct message request = {.head = text("%s", resource->last_head ? resource->last_head : ""),
                              .body = text("%s", resource->last_body ? resource->last_body : "")};
    pthread_mutex_unlock(&origin->lock);
    return request;
}
