/* The protocol of sd_notify(3), without libsystemd: one datagram to a Unix socket. */
#include "server/master/notify.h"

#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

void notify_systemd(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = path ? strlen(path) : 0;
    int fd = length > 0 && length < sizeof address.sun_path
                 ? socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)
                 : -1;
    if (fd < 0)
        return;
    memcpy(address.sun_path, path, length);
    /* A leading '@' stands for the NUL that begins an abstract socket's name. */
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    sendto(fd, state, strlen(state), MSG_DONTWAIT, (struct sockaddr *)&address,
           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length));
    close(fd);
}
