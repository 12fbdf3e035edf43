/* Gathers output for sendmsg(2). Outboxes and their buffers are reused through a free list. */
#include "server/io/outbox.h"

#include <string.h>

#include "server/io/memory.h"
#include "shm/base/array.h"

enum {
    CAPACITY_MIN = 512,
    /* A freed outbox keeps a buffer of up to this size. */
    CAPACITY_KEPT = 4096,
    /* While the free list is this short, its outboxes are used over and over, and may keep a buffer
     * large enough for many replies or TLS records. */
    LARGE_OUTBOXES_KEPT = 32,
    LARGE_CAPACITY_KEPT = 136 * 1024,
};

static struct free_list free_list;

struct outbox *outbox_new(void)
{
    struct outbox *outbox = free_list_take(&free_list, sizeof *outbox);
    memory_unpoison(outbox->copies, outbox->capacity);
    outbox->length = outbox->piece_count = outbox->copied = 0;
    return outbox;
}

void outbox_free(struct outbox *outbox)
{
    if (!outbox)
        return;
    while (outbox->loan_count > 0)
        loan_release(outbox->loans[--outbox->loan_count]);
    if (outbox->capacity >
        (free_list.count < LARGE_OUTBOXES_KEPT ? LARGE_CAPACITY_KEPT : CAPACITY_KEPT)) {
        free(outbox->copies);
        outbox->copies = NULL;
        outbox->capacity = 0;
    }
    memory_poison(outbox->copies, outbox->capacity);
    if (free_list_keep(&free_list, outbox))
        return;
    free(outbox->copies);
    free(outbox);
}

void outbox_reserve(struct outbox *outbox, size_t length)
{
    size_t needed = outbox->copied + length;
    if (needed > outbox->capacity) {
        /* Doubling keeps the bytes from being copied many times. */
        size_t doubled = 2 * outbox->capacity;
        outbox->capacity = (needed > doubled ? needed : doubled) + CAPACITY_MIN;
        outbox->copies = must_resize(outbox->copies, outbox->capacity);
    }
}

void outbox_copy(struct outbox *outbox, const void *data, size_t length)
{
    outbox_reserve(outbox, length);
    memcpy(outbox->copies + outbox->copied, data, length);
    outbox->copied += length;
    outbox->length += length;
    if (outbox->piece_count == 0 || outbox->pieces[outbox->piece_count - 1].iov_base)
        ARRAY_APPEND(outbox->pieces, outbox->piece_count) = (struct iovec){0};
    outbox->pieces[outbox->piece_count - 1].iov_len += length;
}

void outbox_lend(struct outbox *outbox, const void *data, size_t length, struct loan *loan)
{
    /* The last piece is reserved for copied bytes, so that adding never fails. */
    if (outbox->piece_count >= OUTBOX_PIECES - 1) {
        outbox_copy(outbox, data, length);
        return;
    }
    if (loan) {
        loan->references++;
        ARRAY_APPEND(outbox->loans, outbox->loan_count) = loan;
    }
    /* An iovec has no const form, but a send only reads it. */
    ARRAY_APPEND(outbox->pieces, outbox->piece_count) =
        (struct iovec){.iov_base = (void *)data, .iov_len = length};
    outbox->length += length;
}

void outbox_finish(struct outbox *outbox)
{
    size_t offset = 0;
    for (size_t i = 0; i < outbox->piece_count; i++) {
        if (!outbox->pieces[i].iov_base) {
            outbox->pieces[i].iov_base = outbox->copies + offset;
            offset += outbox->pieces[i].iov_len;
        }
    }
    outbox->message = (struct msghdr){.msg_iov = outbox->pieces, .msg_iovlen = outbox->piece_count};
}

void outbox_advance(struct outbox *outbox, size_t sent)
{
    struct msghdr *message = &outbox->message;
    ASSERT(sent <= outbox->length);
    outbox->length -= sent;
    if (outbox->length == 0)
        return;
    for (; sent >= message->msg_iov->iov_len; message->msg_iov++, message->msg_iovlen--)
        sent -= message->msg_iov->iov_len;
    message->msg_iov->iov_base = (char *)message->msg_iov->iov_base + sent;
    message->msg_iov->iov_len -= sent;
}

const char *outbox_take(struct outbox *outbox, size_t length, char *space)
{
    ASSERT(length <= outbox->length);
    for (size_t taken = 0, step; taken < length; taken += step) {
        const struct iovec *piece = outbox->message.msg_iov;
        const char *data = piece->iov_base;
        step = piece->iov_len < length - taken ? piece->iov_len : length - taken;
        outbox_advance(outbox, step);
        if (step == length)
            return data;
        memcpy(space + taken, data, step);
    }
    return space;
}
