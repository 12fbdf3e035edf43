#include "tests/support/upstream.h"

#include <fcntl.h>
#include <inttypes.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "tests/support/text.h"

#define SIGNED "/signed"

enum {
    PIECE = 64 * 1024
};

enum login {
    LOGIN_NONE,
    LOGIN_WRONG,
    LOGIN_ANONYMOUS, /* a token */
    LOGIN_GOOD,
    LOGIN_GATEWAY,
};

struct upstream upstream;
static const char *const tokens[] = {
    [LOGIN_ANONYMOUS] = "anonymous", [LOGIN_GOOD] = "good", [LOGIN_GATEWAY] = "gateway"};

const char *hex_digest(const char *algorithm, const char *body)
{
    unsigned char bytes[EVP_MAX_MD_SIZE];
    size_t length = 0;
    const char *hex = "";
    require(EVP_Q_digest(NULL, algorithm, NULL, body, strlen(body), bytes, &length), algorithm);
    for (size_t i = 0; i < length; i++)
        hex = text("%s%02x", hex, bytes[i]);
    return hex;
}

static const char *file_of(const char *path)
{
    struct stat status;
    const char *file = text("%s%s", upstream.folder, path);
    return stat(file, &status) == 0 && S_ISDIR(status.st_mode) ? text("%s/index", file) : file;
}

const char *upstream_file(const char *path)
{
    const char *file = text("%s%s", upstream.folder, path);
    for (const char *slash = file; (slash = strchr(slash + 1, '/'));)
        mkdir(text("%.*s", (int)(slash - file), file), 0755);
    return file_of(path);
}

void upstream_put(const char *path, const char *fields, const char *body)
{
    write_text_file(upstream_file(path), body);
    write_text_file(text("%s.fields", file_of(path)), fields);
}

static enum login login_of(struct message request)
{
    const char *login = text("%s%s", field(request, "Authorization"), field(request, "Job-Token"));
    if (strstr(login, "good") || strstr(request.head, GOOD_LOGIN))
        return upstream.has_revoked ? LOGIN_WRONG : LOGIN_GOOD;
    if (strstr(login, "gateway") || strstr(login, "Z2F0ZXdheTprZXk="))
        return LOGIN_GATEWAY;
    return strstr(login, " anonymous-") ? LOGIN_ANONYMOUS : *login ? LOGIN_WRONG : LOGIN_NONE;
}

/* All but its end, which send_file() or send_empty() adds. */
static const char *head_with(int status, const char *fields)
{
    return text("HTTP/1.1 %d Status\r\n%s", status, fields);
}

static bool send_empty(struct wire *wire, int status, const char *fields)
{
    return wire_send(wire, text("%sContent-Length: 0\r\n\r\n", head_with(status, fields)));
}

static bool send_bytes(struct wire *wire, int fd, off_t from, off_t to)
{
    char piece[PIECE];
    bool cuts = upstream.cuts > 0 && upstream.cuts-- > 0;
    for (to = cuts ? from + (to - from) / 2 : to; from < to;) {
        ssize_t length = pread(fd, piece, to - from < PIECE ? (size_t)(to - from) : PIECE, from);
        upstream.bytes += length > 0 ? (uint64_t)length : 0;
        if (length <= 0 || !wire_send_bytes(wire, piece, (size_t)length))
            return false;
        from += length;
    }
    return !cuts;
}

static const char *tag_of(int fd, off_t size)
{
    char start[PIECE];
    ssize_t length = pread(fd, start, sizeof start, 0);
    return text("\"%" PRIx64 "\"",
                XXH3_64bits_withSeed(start, length > 0 ? (size_t)length : 0, (uint64_t)size));
}

static bool send_file(struct wire *wire, struct message request, int fd, const char *fields)
{
    off_t size = lseek(fd, 0, SEEK_END);
    const char *tag = tag_of(fd, size);
    const char *range = field(request, "Range");
    bool is_part = *range && strstr(tag, field(request, "If-Range"));
    char *rest = "-";
    off_t from = is_part ? strtoll(range + strlen("bytes="), &rest, 10) : 0;
    off_t to = rest[1] ? strtoll(rest + 1, NULL, 10) + 1 : size;
    fields = text("%sETag: %s\r\n", fields, tag);
    if (strcmp(field(request, "If-None-Match"), tag) == 0)
        return wire_send(wire, text("%s\r\n", head_with(304, fields)));
    if (is_part)
        fields = text("%sContent-Range: bytes %jd-%jd/%jd\r\n", fields, (intmax_t)from,
                      (intmax_t)to - 1, (intmax_t)size);
    bool has_body = request.head[0] == 'G';
    upstream.bodies += has_body;
    upstream.bodies_for_gateway += has_body && login_of(request) == LOGIN_GATEWAY;
    return wire_send(wire, text("%sContent-Length: %jd\r\n\r\n",
                                head_with(is_part ? 206 : 200, fields), (intmax_t)(to - from))) &&
           (!has_body || send_bytes(wire, fd, from, to));
}

static bool serve(struct wire *wire, struct message request, const char *path)
{
    int fd = open(file_of(path), O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return send_empty(wire, 404, "");
    bool goes_on = send_file(wire, request, fd, read_file(text("%s.fields", file_of(path))));
    close(fd);
    return goes_on;
}

static bool give_token(struct wire *wire, enum login login)
{
    static _Atomic unsigned serial;
    const char *name = tokens[login == LOGIN_NONE ? LOGIN_ANONYMOUS : login];
    return name ? wire_send(wire,
                            reply_with(200, "", text("{\"token\": \"%s-%u\"}", name, serial++)))
                : send_empty(wire, 401, "");
}

static bool challenge(struct wire *wire, struct message request, bool by_token)
{
    return send_empty(wire, 401,
                      by_token ? text("WWW-Authenticate: Bearer realm=\"%s://%s/token\","
                                      "service=\"test\"\r\n",
                                      wire->tls ? "https" : "http", field(request, "Host"))
                               : "WWW-Authenticate: Basic realm=\"test\"\r\n");
}

static bool answer(struct origin *origin, struct wire *wire, struct message *request)
{
    static _Atomic unsigned signature;
    const char *target = strchr(request->head, '/');
    const char *path = text("%.*s", (int)strcspn(target, " ?"), target);
    enum login login = login_of(*request);
    bool by_token = upstream.wants_tokens && strncmp(path, "/v2/", 4) == 0;
    wire_read_body(wire, request);
    if (upstream.is_silent)
        return !wire_is_closed(wire);
    if (upstream.outage)
        return send_empty(wire, upstream.outage, "");
    if (strncmp(path, SIGNED, strlen(SIGNED)) == 0)
        return serve(wire, *request, path + strlen(SIGNED));
    if (strcmp(path, "/token") == 0)
        return give_token(wire, login);
    if (login == LOGIN_WRONG || (by_token && login == LOGIN_NONE) ||
        ((upstream.is_all_private || strstr(path, "private")) && login < LOGIN_GOOD))
        return challenge(wire, *request, by_token);
    if (upstream.redirects && (strstr(path, "/blobs/") || strstr(path, ".whl")) &&
        access(file_of(path), R_OK) == 0)
        return send_empty(wire, 307, text("Location: " SIGNED "%s?sig=%u\r\n", path, signature++));
    return serve(wire, *request, path);
}

void upstream_open(struct origin *origin, const char *folder)
{
    upstream = (struct upstream){0};
    snprintf(upstream.folder, sizeof upstream.folder, "%s", folder);
    origin_handles(origin, answer);
}
