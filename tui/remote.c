#include "tui/remote.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

/* Anyone can make a file in /dev/shm, so the listener must be whoever owns the segment. */
static bool is_the_server(int fd, const char *name)
{
    char path[INSTANCE_PATH_SIZE];
    struct stat status;
    struct ucred peer;
    instance_path(path, name, "");
    return lstat(path, &status) == 0 &&
           getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) == 0 &&
           peer.uid == status.st_uid;
}

static bool reach(struct instance *instance, int fd)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    instance_path(address.sun_path, instance->name, CONTROL_SUFFIX);
    if (connect(fd, (struct sockaddr *)&address, sizeof address) == 0)
        return is_the_server(fd, instance->name) ||
               instance_fail(instance, "%s is not the server's own socket", address.sun_path);
    if (errno == ENOENT || errno == ECONNREFUSED)
        return instance_fail_stopped(instance);
    if (errno == EACCES)
        return instance_fail(instance, "only root, the server's owner and members of its [server] "
                                       "group or admin_group may ask it");
    return instance_fail(instance, "%s: %s", address.sun_path, strerror(errno));
}

static json_t *converse(struct instance *instance, int fd, const char *const *words)
{
    for (; *words; words++)
        if (send(fd, *words, strlen(*words) + 1, MSG_NOSIGNAL) < 0)
            break;
    shutdown(fd, SHUT_WR);
    FILE *stream = fdopen(dup(fd), "r");
    json_t *answer = stream ? json_loadf(stream, JSON_DISABLE_EOF_CHECK, NULL) : NULL;
    if (stream)
        fclose(stream);
    if (answer && !json_object_get(answer, "error"))
        return answer;
    instance_fail(instance, "%s",
                  answer ? json_text_at(answer, "error") : "the server did not answer");
    json_decref(answer);
    return NULL;
}

json_t *remote_ask(struct instance *instance, const char *const *words, int timeout_seconds)
{
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0) {
        instance_fail(instance, "cannot make a socket: %s", strerror(errno));
        return NULL;
    }
    struct timeval timeout = {.tv_sec = timeout_seconds};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    json_t *answer = reach(instance, fd) ? converse(instance, fd, words) : NULL;
    close(fd);
    return answer;
}

const char *json_text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

uint64_t json_count_at(const json_t *object, const char *key)
{
    json_int_t number = json_integer_value(json_object_get(object, key));
    return number > 0 ? (uint64_t)number : 0;
}

int json_print(json_t *value)
{
    json_dumpf(value, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6) | JSON_ENCODE_ANY);
    json_decref(value);
    return putchar('\n') == EOF ? EXIT_FAILURE : EXIT_SUCCESS;
}

json_t *json_count(uint64_t count)
{
    return json_integer((json_int_t)(count & INT64_MAX));
}
