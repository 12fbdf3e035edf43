#include "server/proxy/upload.h"

#include "server/io/memory.h"

/* Time for the origin to refuse the upload, before we assume that it does not know Expect. */
enum {
    PROMPT_MS = 300
};

static void invite(struct upload *upload)
{
    static const char line[] = "HTTP/1.1 100 Continue\r\n\r\n";
    if (upload->state == UPLOAD_HELD && upload->reply->status == 0)
        stream_write(upload->reply->stream, line, sizeof line - 1);
    upload->state = UPLOAD_FLOWING;
    timer_stop(&upload->prompt);
}

static void on_prompt(struct timer *timer)
{
    invite(CONTAINER_OF(timer, struct upload, prompt));
}

void upload_start(struct upload *upload, struct reply *reply)
{
    const struct request *request = reply->request;
    if (framing_is_empty(request->framing))
        return;
    *upload = (struct upload){.state = UPLOAD_FLOWING, .reply = reply, .prompt.fire = on_prompt};
    decoder_start(&upload->decoder, request->framing);
    if (request->expects_continue) {
        upload->state = UPLOAD_HELD;
        timer_start(&upload->prompt, PROMPT_MS);
    }
}

static void move_bytes(struct upload *upload, struct call *call)
{
    struct stream *client = upload->reply->stream;
    struct decoder *decoder = &upload->decoder;
    while (client->input_length > 0 && decoder->state < DECODE_DONE && call_has_room(call)) {
        struct span input = {client->input, client->input_length};
        struct span data = decoder_peek(decoder, &input);
        if (data.length > 0)
            call_send(call, data);
        decoder_advance(decoder, data.length);
        stream_consume(client, client->input_length - input.length + data.length);
    }
}

bool upload_pump(struct upload *upload, struct call *call, struct failure *failure)
{
    if (upload->state == UPLOAD_DONE)
        return true;
    const struct stream *client = upload->reply->stream;
    if (call->continued || client->input_length > 0)
        invite(upload);
    move_bytes(upload, call);
    if (upload->decoder.state == DECODE_FAILED)
        return fail_with(failure, 400, "http_request_error", "The request's body is malformed: %s",
                         upload->decoder.error);
    if (upload->decoder.state == DECODE_DONE) {
        call_send_end(call, buffer_span(&upload->decoder.trailers));
        upload->state = UPLOAD_DONE;
        upload->reply->request_unread = false;
    } else if (client->input_ended && client->input_length == 0 &&
               (!call->has_reply || call->still_sending)) {
        return fail_with(failure, 400, "http_request_error", "The request's body was cut short");
    }
    return true;
}

bool upload_awaits_client(const struct upload *upload, const struct call *call)
{
    return upload->state != UPLOAD_DONE && call_has_room(call);
}

void upload_close(struct upload *upload)
{
    timer_stop(&upload->prompt);
    decoder_free(&upload->decoder);
    upload->state = UPLOAD_DONE;
}
