/*
 * A connected socket with buffering and back-pressure. Its owner is told that *something* changed,
 * and looks at the stream to see what. No function here calls the owner back before it returns.
 */
#pragma once

#include <netinet/in.h>

#include "server/io/backend.h"
#include "server/io/loop.h"
#include "server/io/tls.h"

enum {
    /* Receiving rests while this much input is unconsumed. It is more than any head. */
    STREAM_INPUT_MAX = 68 * 1024,
    /* Whoever feeds a stream rests while this much output is unsent. */
    STREAM_BACKLOG_MAX = 128 * 1024,
};

enum stream_state {
    STREAM_OPEN,
    STREAM_ENDING, /* our side ends once the backlog has gone */
    STREAM_ENDED,
    STREAM_CLOSING,
};

/* What becomes of input. The last two are for splicing. */
enum intake {
    INTAKE_RECEIVED,
    INTAKE_WATCHED, /* it is to stay in the kernel */
    INTAKE_WAITING, /* and some has come */
};

struct stream {
    /* For the owner to read. */
    int fd;
    const char *input; /* may move once the owner returns to the loop */
    size_t input_length;
    bool input_ended; /* nothing will follow the present input */
    int input_error;  /* an errno, if that end was not an orderly one */
    int output_error; /* an errno; output is dropped from then on */
    enum stream_state state;
    const char *tls_failure; /* why, if TLS is what ended the input */
    bool bad_certificate;
    bool lacks_close_notify; /* the input's error is only that TLS did not say that it had ended */
    /* The owner's notes: where it leads, and whether a name led there. */
    struct in6_addr address;
    bool by_name;
    struct ssl_st *tls;
    struct ssl_st *outer_tls; /* that the other runs within, as through a proxy */
    bool decrypt_due, omits_close_notify;

    void (*notify)(void *owner);
    void *owner;
    struct op receive, send;
    struct task task;
    bool wake_due;
    enum intake intake;
    size_t last_received;
    uint64_t received;
    uint64_t sent, delivered; /* taken by the kernel; and by the peer, when last asked */
    char *stash;              /* holds the input that a notification left unconsumed */
    size_t stash_size;
    struct outbox *queued, *flying;
    struct outbox *unencrypted; /* between those two */
};

/* Takes over `fd`. */
struct stream *stream_open(int fd, void (*notify)(void *owner), void *owner);

/* Takes over the session, which gets the unconsumed input. Call it while there is no backlog. A
 * second session runs within the first. */
void stream_use_tls(struct stream *stream, struct ssl_st *session);

void stream_hand_over(struct stream *stream, void (*notify)(void *owner), void *owner);

/* Has the owner notified at the end of this turn. */
void stream_wake(struct stream *stream);

/* Notifies the owner now. It has the shape of a notification, so that the events of a second stream
 * can drive the owner of this one. */
void stream_notify(void *stream);

/* Further input is received too, even if it was being spliced. */
void stream_consume(struct stream *stream, size_t length);

void stream_set_intake(struct stream *stream, enum intake intake);

void stream_write(struct stream *stream, const void *data, size_t length);

/* Sends without copying. Unless they are part of a `loan`, the bytes must last until the backlog is
 * 0 or the stream has closed. */
void stream_lend(struct stream *stream, const void *data, size_t length, struct loan *loan);

static inline size_t stream_backlog(const struct stream *stream)
{
    return (stream->queued ? stream->queued->length : 0) +
           (stream->unencrypted ? stream->unencrypted->length : 0) +
           (stream->flying ? stream->flying->length : 0);
}

static inline bool stream_has_room(const struct stream *stream)
{
    return stream_backlog(stream) < STREAM_BACKLOG_MAX;
}

/* For a system call that has sent past the backlog. Returns how many bytes it took. */
size_t stream_record_send(struct stream *stream, ssize_t result);

/* For when a time-out strikes: how many bytes has the peer taken since the last call? A slow reader
 * can drain the kernel's buffer for minutes before a send completes. */
uint64_t stream_take_progress(struct stream *stream);

/* Ends our side after the backlog. Input still arrives. */
void stream_end(struct stream *stream);

/* The same, but TLS does not say so: the peer cannot be sure that it has had everything. */
void stream_end_without_notify(struct stream *stream);
/* Says whether the peer is to see a reset when the socket closes, as it also does if we die. */
void stream_set_abortive(struct stream *stream, bool abortive);

/* Has the kernel end the input if the other machine stops answering for a few seconds. */
void stream_probe_often(struct stream *stream);

/* Drops the backlog and frees the stream. `closed`, unless NULL, is called with the owner once the
 * kernel is done with what was lent. The owner gets no other call. */
void stream_close(struct stream *stream, void (*closed)(void *owner));

/* The same between two messages, where TLS may say that nothing has been cut. */
void stream_close_idle(struct stream *stream, void (*closed)(void *owner));

/* The same, but the peer sees a reset, which it cannot take for the end of a message. */
void stream_reset(struct stream *stream, void (*closed)(void *owner));

/* Is any closed stream still waiting for the kernel to give up its operations? */
bool streams_are_closing(void);
