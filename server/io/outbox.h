/* The pieces of one send: bytes copied in, and bytes lent where they lie. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/socket.h>

enum {
    OUTBOX_PIECES = 32
};

/* Memory that is given back when its last user lets go. */
struct loan {
    unsigned references;
    void (*give_back)(struct loan *loan);
};

static inline void loan_release(struct loan *loan)
{
    if (--loan->references == 0)
        loan->give_back(loan);
}

struct outbox {
    size_t length; /* not yet sent */
    struct msghdr message;
    size_t piece_count;
    struct iovec pieces[OUTBOX_PIECES]; /* a null base stands for the next copied bytes */
    char *copies;
    size_t copied, capacity;
    size_t loan_count;
    struct loan *loans[OUTBOX_PIECES];
};

struct outbox *outbox_new(void);
void outbox_free(struct outbox *outbox);

/* Makes room for so many more copied bytes. */
void outbox_reserve(struct outbox *outbox, size_t length);
void outbox_copy(struct outbox *outbox, const void *data, size_t length);

/* Copies instead if there are too many pieces. `loan`, unless NULL, is held until the outbox is
 * freed. */
void outbox_lend(struct outbox *outbox, const void *data, size_t length, struct loan *loan);

/* Makes `message` ready to send. Nothing may be added afterwards. */
void outbox_finish(struct outbox *outbox);

/* Steps past bytes that were sent. */
void outbox_advance(struct outbox *outbox, size_t sent);

/* Steps past `length` bytes of a finished outbox, and returns them: where they lie if that is in
 * one piece, and otherwise gathered in `space`. */
const char *outbox_take(struct outbox *outbox, size_t length, char *space);
