/* The logger's loop. A message is either a batch of lines, or carries a new log's descriptor. */
#include "server/log/logger.h"

#include <errno.h>
#include <poll.h>
#include <stdalign.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "server/io/report.h"
#include "server/log/access_log.h"

/* Room for a control message that carries one descriptor. */
struct fd_control {
    alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(int))];
};

static struct msghdr message_of(struct iovec *data, struct fd_control *control)
{
    return (struct msghdr){.msg_iov = data,
                           .msg_iovlen = 1,
                           .msg_control = control->bytes,
                           .msg_controllen = sizeof control->bytes};
}

bool logger_redirect(int socket, int fd)
{
    struct fd_control control = {0};
    /* The message needs one byte, since the logger takes an empty one for the end. */
    struct iovec data = {.iov_base = (char[]){'\n'}, .iov_len = 1};
    struct msghdr message = message_of(&data, &control);
    struct cmsghdr *header = CMSG_FIRSTHDR(&message);
    *header = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(header), &fd, sizeof fd);
    return sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL) > 0;
}

/* Waits for as long as it takes, even if `fd` does not block. On failure, errno says why. */
static bool write_all(int fd, const char *data, size_t length)
{
    while (length > 0) {
        ssize_t written = write(fd, data, length);
        if (written < 0 && errno == EAGAIN)
            poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
        else if (written < 0)
            return false;
        data += written > 0 ? written : 0;
        length -= written > 0 ? (size_t)written : 0;
    }
    return true;
}

int logger_run(int socket)
{
    static char batch[LOG_BATCH_MAX];
    int log = -1;
    bool failing = false; /* a run of failed writes is reported once */
    for (;;) {
        struct fd_control control;
        struct iovec data = {.iov_base = batch, .iov_len = sizeof batch};
        struct msghdr message = message_of(&data, &control);
        ssize_t length = recvmsg(socket, &message, 0);
        if (length <= 0)
            return length < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
        struct cmsghdr *header = CMSG_FIRSTHDR(&message);
        if (header) {
            if (log >= 0)
                close(log);
            memcpy(&log, CMSG_DATA(header), sizeof log);
        } else if (log >= 0) {
            bool written = write_all(log, batch, (size_t)length);
            if (!written && !failing)
                report("access log lines are being lost: %s", strerror(errno));
            failing = !written;
        }
    }
}
