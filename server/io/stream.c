/* A stream has at most one receive and one send active. Callers and completions only change its
 * fields and defer its task; on_turn_end() then starts or cancels operations to match. */
#include "server/io/stream.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/ioctl.h>

#include "server/io/descriptors.h"
#include "server/io/memory.h"
#include "shm/base/assertion.h"

enum {
    DIRECT_SENDS_MAX = 8 /* for one stream in one turn of the loop */
};

static void drop_stash(struct stream *stream)
{
    free(stream->stash);
    stream->stash = NULL;
    stream->stash_size = 0;
}

/* Appends to the unconsumed input. Any such input is in the stash already. */
static void stash(struct stream *stream, const char *data, size_t length)
{
    size_t needed = stream->input_length + length;
    if (stream->input_length > 0 && stream->input != stream->stash)
        memmove(stream->stash, stream->input, stream->input_length);
    if (needed > stream->stash_size) {
        stream->stash_size = needed + needed / 4;
        stream->stash = must_resize(stream->stash, stream->stash_size);
    }
    memcpy(stream->stash + stream->input_length, data, length);
    stream->input = stream->stash;
    stream->input_length = needed;
}

/* Starts or cancels the receive, to suit how much input is unconsumed and how it arrives. */
static void update_receive(struct stream *stream)
{
    bool wanted = !stream->input_ended && stream->input_length < STREAM_INPUT_MAX &&
                  stream->intake != INTAKE_WAITING;
    bool is_bulk = stream->last_received >= SMALL_BUFFER;
    struct op *op = &stream->receive;
    if (wanted && !op->active) {
        op->kind = stream->intake == INTAKE_WATCHED ? OP_AWAIT_INPUT
                   : is_bulk                        ? OP_RECEIVE_BULK
                                                    : OP_RECEIVE;
        op_start(op);
    } else if (op->kind == OP_RECEIVE && (!wanted || is_bulk)) {
        /* A multishot receive has no back-pressure, so it serves only for small messages. */
        op_cancel(op);
    }
}

static struct outbox *take_queued(struct stream *stream)
{
    struct outbox *outbox = stream->queued;
    stream->queued = NULL;
    if (outbox)
        outbox_finish(outbox);
    return outbox;
}

static bool can_encrypt(const struct stream *stream)
{
    return tls_is_ready(stream->tls) && (!stream->outer_tls || tls_is_ready(stream->outer_tls));
}

static struct outbox *take_tls_output(const struct stream *stream)
{
    if (!stream->outer_tls)
        return tls_take_output(stream->tls);
    /* The inner session keeps its records while the outer one renegotiates. */
    struct outbox *records = tls_is_ready(stream->outer_tls) ? tls_take_output(stream->tls) : NULL;
    while (records && records->length > 0)
        tls_encrypt(stream->outer_tls, records);
    outbox_free(records);
    return tls_take_output(stream->outer_tls);
}

/* Encrypts more of the backlog. Returns the records that are ready to send, or NULL. */
static struct outbox *take_encrypted(struct stream *stream)
{
    if (!stream->unencrypted)
        stream->unencrypted = take_queued(stream);
    if (stream->unencrypted && can_encrypt(stream))
        tls_encrypt(stream->tls, stream->unencrypted);
    if (stream->unencrypted && stream->unencrypted->length == 0) {
        outbox_free(stream->unencrypted);
        stream->unencrypted = NULL;
    }
    if (stream->state == STREAM_ENDING && stream_backlog(stream) == 0 && !stream->tls_failure &&
        !stream->omits_close_notify)
        tls_end(stream->tls);
    return stream->output_error ? NULL : take_tls_output(stream);
}

/* Other errors concern the file that the bytes were to come from, or mean that the socket is
 * full. */
static bool is_connection_error(int error)
{
    return error == ECONNRESET || error == EPIPE || error == ETIMEDOUT || error == ECONNABORTED ||
           error == EHOSTUNREACH || error == ENETUNREACH;
}

size_t stream_record_send(struct stream *stream, ssize_t result)
{
    /* The kernel reports a broken connection to only one call, so the error must be kept. */
    if (result < 0 && is_connection_error(errno)) {
        stream->output_error = errno;
        stream_wake(stream);
    }
    size_t sent = result < 0 ? 0 : (size_t)result;
    stream->sent += sent;
    return sent;
}

/* Sends the records of a large backlog directly, while they are in the processor's cache, reusing
 * one buffer. Returns the first records that are left for the loop to send, or NULL. */
static struct outbox *send_encrypted(struct stream *stream)
{
    struct outbox *records = take_encrypted(stream);
    for (int i = 0; records && i < DIRECT_SENDS_MAX; i++) {
        if (!stream->unencrypted || !can_encrypt(stream))
            break;
        ssize_t result =
            sendmsg(stream->fd, &records->message, MSG_MORE | MSG_DONTWAIT | MSG_NOSIGNAL);
        outbox_advance(records, stream_record_send(stream, result));
        if (records->length > 0)
            break;
        outbox_free(records);
        records = take_encrypted(stream);
    }
    return records;
}

static void send_fin(struct stream *stream)
{
    shutdown(stream->fd, SHUT_WR);
    stream->state = STREAM_ENDED;
}

/* Does our side end as soon as the backlog has gone? Not during a renegotiation that can still
 * succeed, since the rest of the handshake and close_notify have yet to be sent. */
static bool is_ready_to_end(const struct stream *stream)
{
    if (stream->state != STREAM_ENDING)
        return false;
    return !stream->tls || stream->input_ended ||
           !(tls_is_renegotiating(stream->tls) ||
             (stream->outer_tls && tls_is_renegotiating(stream->outer_tls)));
}

static void update_send(struct stream *stream)
{
    if (stream->in_flight)
        return;
    if ((stream->in_flight = stream->tls ? send_encrypted(stream) : take_queued(stream))) {
        stream->send.message = &stream->in_flight->message;
        stream->send.is_last =
            is_ready_to_end(stream) && stream_backlog(stream) == stream->in_flight->length;
        op_start(&stream->send);
    } else if (is_ready_to_end(stream) && stream_backlog(stream) == 0) {
        send_fin(stream);
    }
}

static void drop_output(struct stream *stream)
{
    ASSERT(!stream->send.active); /* the kernel may still read an active send's bytes */
    stream->lost += stream_backlog(stream);
    outbox_free(stream->queued);
    outbox_free(stream->in_flight);
    outbox_free(stream->unencrypted);
    stream->queued = stream->in_flight = stream->unencrypted = NULL;
}

static size_t closing_count;

bool streams_are_closing(void)
{
    return closing_count > 0;
}

static void free_if_idle(struct stream *stream)
{
    ASSERT(stream->state == STREAM_CLOSING && closing_count > 0);
    if (stream->receive.active || stream->send.active)
        return;
    op_close_fd(stream->fd);
    descriptors_remove();
    drop_output(stream);
    tls_free(stream->tls);
    tls_free(stream->outer_tls);
    drop_stash(stream);
    if (stream->notify)
        stream->notify(stream->owner);
    free(stream);
    closing_count--;
}

static void notify(struct stream *stream)
{
    stream->wake_due = false;
    if (stream->state != STREAM_CLOSING)
        stream->notify(stream->owner);
}

void stream_notify(void *stream)
{
    notify(stream);
}

/* Notifies the owner of new input. The owner reads straight from the loop's buffer where it can,
 * and only what it leaves unconsumed is copied. */
static void deliver_input(struct stream *stream, const char *data, size_t length)
{
    if (stream->input_length > 0) {
        stash(stream, data, length);
        notify(stream);
        return;
    }
    stream->input = data;
    stream->input_length = length;
    notify(stream);
    size_t left = stream->input_length;
    stream->input_length = 0;
    if (left > 0)
        stash(stream, stream->input, left);
}

static void decrypt_and_deliver(struct stream *stream, const char *data, size_t size)
{
    /* One buffer serves every stream. Only the loop leads here, never an owner's callback, and
     * offer() copies what the owner leaves unconsumed. */
    static char plain[TLS_PLAIN_SIZE];
    size_t length;
    bool was_ready = tls_is_ready(stream->tls);
    enum tls_state outer = TLS_OPEN;
    memory_unpoison(plain, sizeof plain);
    if (stream->outer_tls) {
        outer = tls_decrypt(stream->outer_tls, data, size, plain, &size);
        data = plain;
    }
    enum tls_state state = tls_decrypt(stream->tls, data, size, plain, &length);
    stream->decrypt_due = false;
    stream->input_ended |= state != TLS_OPEN || outer != TLS_OPEN;
    if (state == TLS_OPEN && outer != TLS_OPEN) {
        stream->input_error = ECONNRESET;
        stream->lacks_close_notify = outer == TLS_ENDED;
    } else if (state == TLS_FAILED) {
        stream->input_error = EPROTO;
        stream->tls_failure = tls_failure(stream->tls, &stream->bad_certificate);
    }
    if (length > 0)
        deliver_input(stream, plain, length);
    else if (stream->input_ended || (!was_ready && tls_is_ready(stream->tls)))
        notify(stream);
    memory_poison(plain, sizeof plain);
}

/* A peer that uses Nagle's algorithm holds the rest of its request until it has the ACK. */
static void send_first_ack(struct stream *stream)
{
    stream->delays_first_ack = false;
    if (!stream->in_flight)
        setsockopt(stream->fd, IPPROTO_TCP, TCP_QUICKACK, &(int){1}, sizeof(int));
}

static void on_turn_end(struct task *task)
{
    struct stream *stream = CONTAINER_OF(task, struct stream, task);
    if (stream->decrypt_due && stream->state != STREAM_CLOSING)
        decrypt_and_deliver(stream, "", 0);
    while (stream->wake_due)
        notify(stream);
    task_cancel(task);
    if (stream->state == STREAM_CLOSING) {
        free_if_idle(stream);
        return;
    }
    if (stream->stash && stream->input_length == 0)
        drop_stash(stream);
    update_send(stream);
    if (stream->delays_first_ack && stream->received > 0)
        send_first_ack(stream);
    update_receive(stream);
}

static void on_received(struct op *op, int result, const char *data)
{
    struct stream *stream = CONTAINER_OF(op, struct stream, receive);
    task_defer(&stream->task);
    if (stream->state == STREAM_CLOSING || stream->input_ended || result == -ECANCELED ||
        result == -EAGAIN)
        return;
    if (result > 0 && op->kind == OP_AWAIT_INPUT) {
        if (stream->intake == INTAKE_WATCHED)
            stream->intake = INTAKE_WAITING;
        notify(stream);
        return;
    }
    if (result > 0) {
        stream->last_received = (size_t)result;
        stream->received += stream->last_received;
        (stream->tls ? decrypt_and_deliver : deliver_input)(stream, data, (size_t)result);
        return;
    }
    stream->input_ended = true;
    /* The kernel reports a reset once. If a send got that report, this end only looks orderly. */
    stream->input_error = result < 0 ? -result : stream->output_error;
    /* Anyone on the path can end a TCP connection, so with TLS only close_notify is an orderly
     * end. */
    stream->lacks_close_notify = stream->tls && !stream->input_error;
    if (stream->lacks_close_notify)
        stream->input_error = ECONNRESET;
    notify(stream);
}

static void on_sent(struct op *op, int result, const char *data)
{
    struct stream *stream = CONTAINER_OF(op, struct stream, send);
    task_defer(&stream->task);
    if (stream->state == STREAM_CLOSING)
        return;
    if (result < 0 && result != -EAGAIN) {
        stream->output_error = -result;
        drop_output(stream);
    } else {
        size_t sent = result < 0 ? 0 : (size_t)result;
        stream->sent += sent;
        outbox_advance(stream->in_flight, sent);
        if (stream->in_flight->length > 0) {
            op_start(op);
        } else {
            outbox_free(stream->in_flight);
            stream->in_flight = NULL;
            if (op->is_last)
                send_fin(stream);
        }
    }
    notify(stream);
}

struct stream *stream_open(int fd, void (*notify_owner)(void *owner), void *owner)
{
    struct stream *stream = must_allocate(sizeof *stream);
    descriptors_add();
    stream->fd = fd;
    stream->input = "";
    stream->receive = (struct op){.kind = OP_RECEIVE, .fd = fd, .done = on_received};
    stream->send = (struct op){.kind = OP_SEND, .fd = fd, .done = on_sent};
    stream->task.run = on_turn_end;
    stream_hand_over(stream, notify_owner, owner);
    task_defer(&stream->task);
    return stream;
}

void stream_use_tls(struct stream *stream, struct ssl_st *session)
{
    stream->outer_tls = stream->tls;
    stream->tls = session;
    stream->decrypt_due = stream->input_length > 0;
    tls_add_input(session, stream->input, stream->input_length);
    stream_consume(stream, stream->input_length);
}

void stream_hand_over(struct stream *stream, void (*notify_owner)(void *owner), void *owner)
{
    stream->notify = notify_owner;
    stream->owner = owner;
}

void stream_wake(struct stream *stream)
{
    stream->wake_due = true;
    task_defer(&stream->task);
}

void stream_consume(struct stream *stream, size_t length)
{
    ASSERT(length <= stream->input_length);
    stream->input += length;
    stream->input_length -= length;
    stream->intake = INTAKE_RECEIVED;
    task_defer(&stream->task);
}

void stream_set_intake(struct stream *stream, enum intake intake)
{
    if (stream->intake != intake)
        task_defer(&stream->task);
    stream->intake = intake;
}

/* Returns NULL if the bytes are to be dropped. */
static struct outbox *outbox_for(struct stream *stream, size_t length)
{
    if (length == 0 || stream->output_error || stream->state != STREAM_OPEN) {
        stream->lost += length;
        return NULL;
    }
    if (!stream->queued)
        stream->queued = outbox_new();
    task_defer(&stream->task);
    return stream->queued;
}

void stream_write(struct stream *stream, const void *data, size_t length)
{
    struct outbox *outbox = outbox_for(stream, length);
    if (outbox)
        outbox_copy(outbox, data, length);
}

void stream_lend(struct stream *stream, const void *data, size_t length, struct loan *loan)
{
    struct outbox *outbox = outbox_for(stream, length);
    if (outbox)
        outbox_lend(outbox, data, length, loan);
}

/* The kernel keeps this count even after a reset. */
static unsigned unacknowledged_bytes(const struct stream *stream)
{
    unsigned count;
    return ioctl(stream->fd, SIOCOUTQ, &count) == 0 ? count : 0;
}

uint64_t stream_unreceived(const struct stream *stream)
{
    return stream_backlog(stream) + stream->lost +
           (stream->state == STREAM_CLOSING ? 0 : unacknowledged_bytes(stream));
}

bool stream_is_quiet(const struct stream *stream)
{
    int unread = 0;
    ioctl(stream->fd, SIOCINQ, &unread);
    return unread == 0 && stream_backlog(stream) == 0 && unacknowledged_bytes(stream) == 0;
}

uint64_t stream_take_progress(struct stream *stream)
{
    unsigned unacknowledged = unacknowledged_bytes(stream);
    if (stream->sent <= stream->delivered + unacknowledged)
        return 0;
    uint64_t progress = stream->sent - unacknowledged - stream->delivered;
    stream->delivered += progress;
    return progress;
}

void stream_end(struct stream *stream)
{
    if (stream->state != STREAM_OPEN)
        return;
    stream->state = STREAM_ENDING;
    task_defer(&stream->task);
}

void stream_end_without_notify(struct stream *stream)
{
    stream->omits_close_notify = true;
    stream_end(stream);
}

void stream_close(struct stream *stream, void (*closed)(void *owner))
{
    ASSERT(stream->state != STREAM_CLOSING);
    /* After an orderly close, the kernel still delivers what it holds. */
    if (stream->output_error || stream->input_error || stream_backlog(stream) > 0)
        stream->lost += unacknowledged_bytes(stream);
    stream->state = STREAM_CLOSING;
    closing_count++;
    stream->notify = closed;
    stream->input_length = 0;
    op_cancel(&stream->receive);
    op_cancel(&stream->send);
    task_defer(&stream->task);
}

void stream_close_idle(struct stream *stream, void (*closed)(void *owner))
{
    if (stream->tls && !stream->output_error && !stream->in_flight && stream_backlog(stream) == 0) {
        /* After a TLS failure, an alert is waiting to be sent instead. */
        if (!stream->tls_failure)
            tls_end(stream->tls);
        /* The FIN can share the packet, unless unread input turns the close into a reset. */
        int more = stream->input_ended && !stream->input_error ? MSG_MORE : 0;
        if ((stream->in_flight = take_tls_output(stream)))
            sendmsg(stream->fd, &stream->in_flight->message, more | MSG_DONTWAIT | MSG_NOSIGNAL);
    }
    stream_close(stream, closed);
}

void stream_set_abortive(struct stream *stream, bool abortive)
{
    struct linger at_once = {.l_onoff = abortive};
    setsockopt(stream->fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

void stream_enable_keepalive(struct stream *stream)
{
    setsockopt(stream->fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){1}, sizeof(int));
    setsockopt(stream->fd, IPPROTO_TCP, TCP_KEEPINTVL, &(int){1}, sizeof(int));
    setsockopt(stream->fd, IPPROTO_TCP, TCP_KEEPCNT, &(int){2}, sizeof(int));
    setsockopt(stream->fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
}

void stream_reset(struct stream *stream, void (*closed)(void *owner))
{
    stream_set_abortive(stream, true);
    stream_close(stream, closed);
}
