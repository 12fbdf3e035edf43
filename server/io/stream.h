/* A connected socket with buffering and back-pressure. Its owner is notified that *something*
 * changed, and looks at the stream to see what. No function here but stream_notify() calls the
 * owner before it returns. */
#pragma once

#include <netinet/in.h>

#include "server/io/backend.h"
#include "server/io/loop.h"
#include "server/io/tls.h"

enum {
    /* Receiving pauses while this much input is unconsumed. The limit is larger than any head. */
    STREAM_INPUT_MAX = 68 * 1024,
    /* A writer should pause while this much output is unsent. */
    STREAM_BACKLOG_MAX = 128 * 1024,
};

enum stream_state {
    STREAM_OPEN,
    STREAM_ENDING,  /* our side ends once the backlog has gone */
    STREAM_ENDED,   /* our FIN has been sent */
    STREAM_CLOSING, /* the stream is freed once its operations have completed */
};

/* What the stream does with input. The last two values are for splicing. */
enum intake {
    INTAKE_RECEIVED, /* input is read into memory */
    INTAKE_WATCHED,  /* input stays in the kernel, and we wait for some to come */
    INTAKE_WAITING,  /* input has come, and waits in the kernel to be spliced */
};

struct stream {
    /* For the owner to read. */
    int fd;
    const char *input; /* may move once the owner returns to the loop */
    size_t input_length;
    bool input_ended; /* nothing will follow the present input */
    int input_error;  /* an errno, if the input did not end in an orderly way */
    int output_error; /* an errno; output is dropped from then on */
    enum stream_state state;
    const char *tls_failure; /* the reason, if a TLS error ended the input */
    bool bad_certificate;    /* that error was in verifying the peer's certificate */
    bool lacks_close_notify; /* `input_error` means only that close_notify did not come */
    /* For the owner to set: the peer's address, and whether it was resolved from a name. */
    struct in6_addr address;
    bool by_name;
    /* For the owner to set if TCP_QUICKACK is off, so that a prompt reply acknowledges the first
     * input, which saves a packet. Without such a reply, the stream turns the option on. */
    bool delays_first_ack;
    struct ssl_st *tls;
    struct ssl_st *outer_tls; /* the session that `tls` runs within, as through a proxy */
    /* The stream's own state, which only this folder changes. */
    bool decrypt_due; /* `tls` was given input that it has yet to decrypt */
    bool omits_close_notify;
    void (*notify)(void *owner);
    void *owner;
    struct op receive, send;
    struct task task; /* starts sends and receives at the end of the turn */
    bool wake_due;
    enum intake intake;
    size_t last_received; /* the size of the last receive, which tells bulk data from messages */
    uint64_t received;
    uint64_t sent, delivered; /* bytes that the kernel has taken; that the peer had acknowledged */
    uint64_t lost;            /* output that will never reach the peer, for an error or a close */
    char *stash;              /* holds the input that a notification left unconsumed */
    size_t stash_size;
    /* Output passes through these in order. Any of them may be NULL. */
    struct outbox *queued;      /* still being added to */
    struct outbox *unencrypted; /* being encrypted, if there is TLS */
    struct outbox *in_flight;   /* being sent */
};

/* Takes over `fd`. */
struct stream *stream_open(int fd, void (*notify)(void *owner), void *owner);

/* Takes over the session, which gets the unconsumed input. Call only while there is no backlog. A
 * second session runs within the first. */
void stream_use_tls(struct stream *stream, struct ssl_st *session);

/* Gives the stream a new owner. */
void stream_hand_over(struct stream *stream, void (*notify)(void *owner), void *owner);

/* Has the owner notified at the end of this turn. */
void stream_wake(struct stream *stream);

/* Notifies the owner now. The signature is that of a notification, so that the events of a second
 * stream can drive the owner of this one. */
void stream_notify(void *stream);

/* Drops the first `length` bytes of the input. Also ends any splicing, so that further input is
 * received. */
void stream_consume(struct stream *stream, size_t length);

void stream_set_intake(struct stream *stream, enum intake intake);

/* Copies bytes to the backlog. They are dropped if our side has ended or failed. */
void stream_write(struct stream *stream, const void *data, size_t length);

/* Adds bytes to the backlog without copying. Unless they are part of a `loan`, the bytes must last
 * until the backlog is 0 or the stream has closed. */
void stream_lend(struct stream *stream, const void *data, size_t length, struct loan *loan);

static inline size_t stream_backlog(const struct stream *stream)
{
    return (stream->queued ? stream->queued->length : 0) +
           (stream->unencrypted ? stream->unencrypted->length : 0) +
           (stream->in_flight ? stream->in_flight->length : 0);
}

static inline bool stream_has_room(const struct stream *stream)
{
    return stream_backlog(stream) < STREAM_BACKLOG_MAX;
}

/* Records the result of a system call that wrote to the socket directly; `errno` must still be that
 * call's. Returns how many bytes were sent. */
size_t stream_record_send(struct stream *stream, ssize_t result);

/* Returns how many bytes the peer has acknowledged since the last call. Use it when a timeout
 * fires, since a slow reader can drain the kernel's buffer for minutes before a send completes. */
uint64_t stream_take_progress(struct stream *stream);

/* Returns how much of all the output has not reached the peer: the backlog, what is lost, and what
 * the kernel has had no acknowledgement for. It costs a system call. */
uint64_t stream_unreceived(const struct stream *stream);

/* Returns true if no bytes are on their way in either direction, as far as the kernel knows. */
bool stream_is_quiet(const struct stream *stream);

/* Ends our side after the backlog. Input still arrives. */
void stream_end(struct stream *stream);

/* As stream_end(), but without close_notify, so the peer cannot be sure that it has had
 * everything. */
void stream_end_without_notify(struct stream *stream);
/* Sets whether the peer sees a reset when the socket closes, even if this process dies. */
void stream_set_abortive(struct stream *stream, bool abortive);

/* Turns on TCP keep-alive, so that the input ends if the peer's machine stops answering for a few
 * seconds. */
void stream_enable_keepalive(struct stream *stream);

/* Drops the backlog and frees the stream. `closed`, unless NULL, is called with the owner once the
 * kernel is done with what was lent. The owner gets no other call. */
void stream_close(struct stream *stream, void (*closed)(void *owner));

/* As stream_close(), for use between two messages: TLS first sends close_notify if it can. */
void stream_close_idle(struct stream *stream, void (*closed)(void *owner));

/* As stream_close(), but the peer sees a reset, which it cannot take for the end of a message. */
void stream_reset(struct stream *stream, void (*closed)(void *owner));

/* Returns true while any closed stream still waits for the kernel to finish its operations. */
bool streams_are_closing(void);
