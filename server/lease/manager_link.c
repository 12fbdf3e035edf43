/* Makes a connection to the lease manager by passing it one end of a new socket pair. */
#include "server/lease/manager_link.h"

#include <stdalign.h>
#include <sys/socket.h>
#include <unistd.h>

int manager_sockets[2];

struct fd_message {
    struct iovec content;
    struct msghdr message;
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
};

/* Sets up a message whose content is `hello`, with room for one descriptor. */
static void prepare(struct fd_message *fd_message, struct link_hello *hello)
{
    *fd_message = (struct fd_message){.content = {.iov_base = hello, .iov_len = sizeof *hello},
                                      .message = {.msg_iov = &fd_message->content,
                                                  .msg_iovlen = 1,
                                                  .msg_control = fd_message->control,
                                                  .msg_controllen = sizeof fd_message->control}};
}

bool manager_sockets_open(void)
{
    return socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, manager_sockets) ==
           0;
}

int manager_connect(struct link_hello hello)
{
    int ends[2];
    struct fd_message fd_message;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) < 0)
        return -1;
    prepare(&fd_message, &hello);
    struct cmsghdr header = {
        .cmsg_len = CMSG_LEN(sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(fd_message.control, &header, sizeof header);
    memcpy(fd_message.control + CMSG_LEN(0), &ends[1], sizeof(int));
    bool sent = sendmsg(manager_sockets[0], &fd_message.message, MSG_NOSIGNAL) > 0;
    close(ends[1]);
    if (!sent)
        close(ends[0]);
    return sent ? ends[0] : -1;
}

int manager_accept(struct link_hello *hello)
{
    int fd = -1;
    struct fd_message fd_message;
    prepare(&fd_message, hello);
    if (recvmsg(manager_sockets[1], &fd_message.message, MSG_CMSG_CLOEXEC) > 0 &&
        CMSG_FIRSTHDR(&fd_message.message))
        memcpy(&fd, fd_message.control + CMSG_LEN(0), sizeof fd);
    return fd;
}
