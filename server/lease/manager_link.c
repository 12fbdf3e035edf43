#include "server/lease/manager_link.h"

#include <sys/socket.h>
#include <unistd.h>
#include <xxhash.h>

#include "server/request/context.h"

int clerk_channel[2];

struct envelope {
    struct iovec content;
    struct msghdr message;
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
};

static void prepare(struct envelope *envelope, struct introduction *introduction)
{
    *envelope = (struct envelope){{introduction, sizeof *introduction},
                                  {.msg_iov = &envelope->content,
                                   .msg_iovlen = 1,
                                   .msg_control = envelope->control,
                                   .msg_controllen = sizeof envelope->control}};
}

bool clerk_channel_open(void)
{
    return socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, clerk_channel) ==
           0;
}

int clerk_connect(struct introduction introduction)
{
    int ends[2];
    struct envelope envelope;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) < 0)
        return -1;
    prepare(&envelope, &introduction);
    struct cmsghdr header = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    memcpy(envelope.control, &header, sizeof header);
    memcpy(envelope.control + CMSG_LEN(0), &ends[1], sizeof(int));
    bool sent = sendmsg(clerk_channel[0], &envelope.message, MSG_NOSIGNAL) > 0;
    close(ends[1]);
    if (!sent)
        close(ends[0]);
    return sent ? ends[0] : -1;
}

int clerk_accept(struct introduction *introduction)
{
    int fd = -1;
    struct envelope envelope;
    prepare(&envelope, introduction);
    if (recvmsg(clerk_channel[1], &envelope.message, MSG_CMSG_CLOEXEC) > 0 &&
        CMSG_FIRSTHDR(&envelope.message))
        memcpy(&fd, envelope.control + CMSG_LEN(0), sizeof fd);
    return fd;
}

uint64_t fingerprint_of(const struct head *head, const struct entry *entry)
{
    uint64_t status = head->status == 206 || head->status == 304 ? 200 : (uint64_t)head->status;
    struct span validator =
        head_value(head, head->present & HAS(ETAG) ? FIELD_ETAG : FIELD_LAST_MODIFIED);
    if (validator.length > 0)
        return XXH3_64bits_withSeed(validator.data, validator.length, status) | 1;
    if (!entry || entry_is_part(entry) || entry->facts.on_disk ||
        body_of(entry)->state != BODY_COMPLETE)
        return 0;
    return (uint64_t)body_of(entry)->checksum << 32 | status;
}
