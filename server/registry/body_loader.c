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
    MOVED_TEXT_MAX = 1024 * 1024,
    PIECE_MAX = 16 * 1024,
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
    bool has_read_all;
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
    /* To move a large text would hold the worker up. Pages that stay unused cost nothing. */
    if (body->text.length + text.length > MOVED_TEXT_MAX)
        buffer_grow(&body->text, TEXT_MAX + PIECE_MAX - body->text.length);
    buffer_add(&body->text, text);
    all_texts_length += text.length;
    return body->text.length <= TEXT_MAX;
}

/* Takes one piece from the unpacker, or else from the cache. Returns false if that must wait. */
static bool load_piece(struct loaded_body *body)
{
    char block[PIECE_MAX];
    const char *error = NULL;
    size_t length = body->unpacker ? unpacker_read(body->unpacker, block, sizeof block, &error) : 0;
    if (error || !add_text(body, (struct span){block, length}))
        end_loading(body, LOAD_FAILED);
    else if (length == 0 && body->has_read_all)
        end_loading(body, LOAD_DONE);
    if (length > 0 || body->result != LOAD_PENDING)
        return true;
    uint64_t left = stored_length(body->entry) - body->offset;
    struct range wanted = {body->offset, body->offset + size_at_most(PIECE_MAX, left)};
    enum tier_result result = left ? tier_of(body->entry)->read(body->reader, wanted) : TIER_END;
    struct span data = result == TIER_READY
                           ? span_at_most(body->reader->data, wanted.end - wanted.start)
                           : SPAN("");
    body->offset += data.length;
    body->has_read_all = result == TIER_END;
    if (result == TIER_WAIT)
        return false;
    if (body->unpacker)
        unpacker_feed(body->unpacker, data.data, data.length);
    if ((result != TIER_READY && result != TIER_END) || (!body->unpacker && !add_text(body, data)))
        end_loading(body, LOAD_FAILED);
    return true;
}

static void on_task(struct task *task)
{
    struct body_loader *loader = CONTAINER_OF(task, struct body_loader, task);
    if (loader->notify)
        loader->notify(loader->owner);
}

static void on_memory_wait(struct timer *timer)
{
    on_task(&CONTAINER_OF(timer, struct body_loader, memory_wait)->task);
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

bool body_loader_has_time(struct body_loader *loader)
{
    loader->task.run = on_task;
    loader->slice.task = &loader->task;
    return time_slice_has_room(&loader->slice);
}

enum load_result body_load(struct body_loader *loader, const struct cached_copy *copy,
                           struct span *text)
{
    struct loaded_body *body = loader->bodies;
    loader->task.run = on_task;
    loader->memory_wait.fire = on_memory_wait;
    if (!body && all_texts_length > ALL_TEXTS_MAX) {
        timer_start(&loader->memory_wait, WAIT_FOR_MEMORY_MS);
        return LOAD_PENDING;
    }
    while (body && body->body_id != copy->meta.body_id)
        body = body->next;
    body = body ? body : begin_loading(loader, copy);
    while (body->result == LOAD_PENDING && body_loader_has_time(loader) && load_piece(body))
        continue;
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
    time_slice_leave(&loader->slice);
    timer_stop(&loader->memory_wait);
}
