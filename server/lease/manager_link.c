#include "server/lease/manager_link.h"

#include <sys/socket.h>
#include <unistd.h>
#include <xxhash.h>

#include "server/cache/tier.h"
#include "server/request/context.h"

int manager_channel[2];

struct fd_message {
    struct iovec content;
    struct msghdr message;
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
};

static void prepare(struct fd_message *parcel, struct link_hello *hello)
{
    *parcel = (struct fd_message){{hello, sizeof *hello},
                                  {.msg_iov = &parcel->content,
                                   .msg_iovlen = 1,
                                   .msg_control = parcel->control,
                                   .msg_controllen = sizeof parcel->control}};
}

bool manager_channel_open(void)
{
    return socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, manager_channel) ==
           0;
}

int manager_connect(struct link_hello hello)
{
    int ends[2];
    struct fd_message parcel;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) < 0)
        return -1;
    prepare(&parcel, &hello);
    struct cmsghdr header = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    memcpy(parcel.control, &header, sizeof header);
    memcpy(parcel.control + CMSG_LEN(0), &ends[1], sizeof(int));
    bool sent = sendmsg(manager_channel[0], &parcel.message, MSG_NOSIGNAL) > 0;
    close(ends[1]);
    if (!sent)
        close(ends[0]);
    return sent ? ends[0] : -1;
}

int manager_accept(struct link_hello *hello)
{
    int fd = -1;
    struct fd_message parcel;
    prepare(&parcel, hello);
    if (recvmsg(manager_channel[1], &parcel.message, MSG_CMSG_CLOEXEC) > 0 &&
        CMSG_FIRSTHDR(&parcel.message))
        memcpy(&fd, parcel.control + CMSG_LEN(0), sizeof fd);
    return fd;
}

uint64_t fingerprint_of(const struct head *head, const struct entry *entry)
{
    uint64_t status = head->status == 206 || head->status == 304 ? 200 : (uint64_t)head->status;
    struct span validator =
        head_value(head, head->present & HAS(ETAG) ? FIELD_ETAG : FIELD_LAST_MODIFIED);
    if (validator.length > 0)
        return XXH3_64bits_withSeed(validator.data, validator.length, status) | 1;
    if (!entry || entry_is_part(entry) || !tier_of(entry)->has_bodies_in_store ||
        body_of(entry)->state != BODY_COMPLETE)
        return 0;
    return (uint64_t)body_of(entry)->checksum << 32 | status;
}
