#include "server/registry/body_loader.h"

#include "server/cache/stored.h"
#include "server/io/memory.h"
#include "server/request/scratch.h"
#include "shm/text/unpack.h"

enum {
    TEXT_MAX = 64 * 1024 * 1024,
    /* While a worker's loaders hold this much, a loader that has nothing yet waits. */
    ALL_TEXTS_MAX = 128 * 1024 * 1024,
    WAIT_FOR_MEMORY_MS = 10,
    BYTES_PER_TURN = 512 * 1024, /* after which the worker's other clients have a turn */
};

struct loaded_body {
    struct loaded_body *next;
    uint64_t body_id;
    enum load_result result;
    struct buffer text;
    /* These are set only while the result is LOAD_PENDING. */
    struct entry *entry;
    struct tier_reader *reader;
    struct unpacker *unpacker; /* NULL if the body has no content coding */
    uint64_t offset;
};

static size_t all_texts_length;

static void end_loading(struct loaded_body *body, enum load_result result)
{
    tier_of(body->entry)->reader_close(body->reader);
    entry_drop(&body->entry);
    unpacker_close(body->unpacker);
    body->result = result;
}

static bool add_text(struct loaded_body *body, struct span text)
{
    buffer_add(&body->text, text);
    all_texts_length += text.length;
    return body->text.length <= TEXT_MAX;
}

/* An empty `data` is the end. Returns false if the body cannot be unpacked, or is too large. */
static bool take_bytes(struct loaded_body *body, struct span data)
{
    char block[16 * 1024];
    const char *error = NULL;
    if (!body->unpacker)
        return add_text(body, data);
    unpacker_feed(body->unpacker, data.data, data.length);
    for (size_t length; (length = unpacker_read(body->unpacker, block, sizeof block, &error)) > 0;)
        if (!add_text(body, (struct span){block, length}))
            return false;
    return !error;
}

static void load_more(struct body_loader *loader, struct loaded_body *body)
{
    enum {
        PIECE_MAX = 32 * 1024
    };
    for (size_t turn_ends_at = body->text.length + BYTES_PER_TURN;
         body->text.length < turn_ends_at;) {
        uint64_t left = stored_length(body->entry) - body->offset;
        struct range wanted = {body->offset, body->offset + size_at_most(PIECE_MAX, left)};
        enum tier_result result =
            left ? tier_of(body->entry)->read(body->reader, wanted) : TIER_END;
        if (result == TIER_WAIT)
            return;
        struct span data = result == TIER_READY
                               ? span_at_most(body->reader->data, wanted.end - wanted.start)
                               : SPAN("");
        bool is_sound = (result == TIER_READY || result == TIER_END) && take_bytes(body, data);
        body->offset += data.length;
        if (!is_sound || result == TIER_END) {
            end_loading(body, is_sound ? LOAD_DONE : LOAD_FAILED);
            return;
        }
    }
    timer_start(&loader->next_turn, 0);
}

static void on_task(struct task *task)
{
    struct body_loader *loader = CONTAINER_OF(task, struct body_loader, task);
    loader->notify(loader->owner);
}

static void on_next_turn(struct timer *timer)
{
    on_task(&CONTAINER_OF(timer, struct body_loader, next_turn)->task);
}

static struct loaded_body *begin_loading(struct body_loader *loader, const struct cached_copy *copy)
{
    SCRATCH_HEAD(head);
    bool is_coded = stored_head(copy->entry, head)->present & HAS(CONTENT_ENCODING);
    struct loaded_body *body = must_allocate(sizeof *body);
    *body = (struct loaded_body){.next = loader->bodies,
                                 .body_id = copy->meta.body_id,
                                 .result = LOAD_PENDING,
                                 .entry = entry_hold(copy->entry),
                                 .reader =
                                     tier_of(copy->entry)->reader_open(copy->entry, &loader->task),
                                 .unpacker = is_coded ? must_have(unpacker_open(-1)) : NULL};
    return loader->bodies = body;
}

enum load_result body_load(struct body_loader *loader, const struct cached_copy *copy,
                           struct span *text)
{
    struct loaded_body *body = loader->bodies;
    loader->task.run = on_task;
    loader->next_turn.fire = on_next_turn;
    if (!body && all_texts_length > ALL_TEXTS_MAX) {
        timer_start(&loader->next_turn, WAIT_FOR_MEMORY_MS);
        return LOAD_PENDING;
    }
    while (body && body->body_id != copy->meta.body_id)
        body = body->next;
    body = body ? body : begin_loading(loader, copy);
    if (body->result == LOAD_PENDING)
        load_more(loader, body);
    *text = buffer_span(&body->text);
    return body->result;
}

void body_loader_close(struct body_loader *loader)
{
    for (struct loaded_body *body; (body = loader->bodies);) {
        loader->bodies = body->next;
        if (body->result == LOAD_PENDING)
            end_loading(body, LOAD_FAILED);
        all_texts_length -= body->text.length;
        buffer_free(&body->text);
        free(body);
    }
    task_cancel(&loader->task);
    timer_stop(&loader->next_turn);
}
