/* The pieces of one send: bytes copied in, and bytes lent where they lie. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/socket.h>

enum {
    OUTBOX_PIECES = 32
};

struct outbox {
    size_t length; /* not yet sent */
    struct msghdr message;
    size_t piece_count;
    struct iovec pieces[OUTBOX_PIECES]; /* a null base stands for the next copied bytes */
    char *copies;
    size_t copied, capacity;
};

struct outbox *outbox_new(void);
void outbox_free(struct outbox *outbox);

void outbox_copy(struct outbox *outbox, const void *data, size_t length);

/* Copies instead if there are too many pieces. */
void outbox_lend(struct outbox *outbox, const void *data, size_t length);

/* Makes `message` ready to send. Nothing may be added afterwards. */
void outbox_seal(struct outbox *outbox);

/* Steps past bytes that were sent. */
void outbox_advance(struct outbox *outbox, size_t sent);

/* Copies up to `most` bytes out of a sealed outbox, and steps past them. */
size_t outbox_gather(struct outbox *outbox, char *out, size_t most);
