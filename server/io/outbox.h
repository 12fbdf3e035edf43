/* The bytes of one send, as a list of pieces. A piece is either copied into the outbox, or lent and
 * sent from where it lies. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/socket.h>

#include "shm/base/assertion.h"

enum {
    OUTBOX_PIECES = 32
};

/* A count of the users of some lent memory. `give_back` is called when the last one releases it. */
struct loan {
    unsigned references;
    void (*give_back)(struct loan *loan);
};

static inline void loan_release(struct loan *loan)
{
    ASSERT(loan->references > 0);
    if (--loan->references == 0)
        loan->give_back(loan);
}

struct outbox {
    size_t length; /* bytes not yet sent */
    struct msghdr message;
    size_t piece_count;
    /* Until outbox_finish(), a null base stands for the next bytes in `copies`, which may move. */
    struct iovec pieces[OUTBOX_PIECES];
    char *copies;
    size_t copied, capacity;
    size_t loan_count;
    struct loan *loans[OUTBOX_PIECES];
};

struct outbox *outbox_new(void);
/* Releases the outbox's loans too. `outbox` may be NULL. */
void outbox_free(struct outbox *outbox);

/* Makes room for `length` more copied bytes. */
void outbox_reserve(struct outbox *outbox, size_t length);
void outbox_copy(struct outbox *outbox, const void *data, size_t length);

/* Adds bytes without copying them, unless the outbox has too many pieces. `loan`, unless NULL, is
 * held until the outbox is freed. */
void outbox_lend(struct outbox *outbox, const void *data, size_t length, struct loan *loan);

/* Makes `message` ready to send. Nothing may be added afterwards. */
void outbox_finish(struct outbox *outbox);

/* Steps past bytes that were sent. */
void outbox_advance(struct outbox *outbox, size_t sent);

/* Steps past `length` bytes of a finished outbox, and returns them. They are gathered in `space`
 * only if they span several pieces. */
const char *outbox_take(struct outbox *outbox, size_t length, char *space);
