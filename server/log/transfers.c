/* Samples a worker's transfers twice a second, and rewrites the table that the console reads. */
#include "server/log/transfers.h"

#include <stdio.h>

#include "server/io/stream.h"
#include "server/log/log_line.h"
#include "server/request/context.h"
#include "server/request/scratch.h"
#include "shm/base/array.h"

static LIST_HEAD(, transfer) active_transfers;

/* The transfer behind each row of the table, or NULL if that transfer has ended since the tick. */
static const struct transfer *listed[TRANSFERS_LISTED];

static struct transfer_table *own_table(void)
{
    return &proxy.store.slot->transfers;
}

static enum transfer_source source_of(const struct reply *reply)
{
    const struct outcome *outcome = &reply->outcome;
    if (reply->request->method == METHOD_CONNECT)
        return FROM_TUNNEL;
    if (!reply->status)
        return FROM_WAITING;
    if (outcome->collapsed || outcome->hit_elsewhere)
        return outcome->collapsed ? FROM_SHARED : FROM_PEER;
    if (!outcome_saved_bytes(outcome))
        return FROM_ORIGIN;
    return reply->entry && reply->entry->meta.on_disk ? FROM_DISK : FROM_MEMORY;
}

static uint64_t tunnelled_bytes(const struct reply *reply)
{
    return reply->tunnel->received + reply->tunnel->sent;
}

static struct transfer_progress progress_of(const struct transfer *transfer)
{
    const struct reply *reply = transfer->reply;
    if (!reply)
        return transfer->progress_without_client(transfer);
    if (reply->tunnel)
        return (struct transfer_progress){
            .bytes = tunnelled_bytes(reply), .total = LENGTH_UNKNOWN, .source = FROM_TUNNEL};
    /* Asking the kernel is not worth it for the many streams that are idle. */
    bool has_all = transfer->counted.bytes == reply->body_bytes;
    return (struct transfer_progress){.bytes = has_all ? reply->body_bytes
                                                       : reply_delivered_bytes(reply, false),
                                      .total = reply->status ? reply->length : LENGTH_UNKNOWN,
                                      .source = source_of(reply)};
}

static uint64_t uploaded_by(const struct transfer *transfer)
{
    return transfer->reply ? transfer->reply->uploaded_bytes : 0;
}

/* Updates the transfer's rate. The kernel takes bytes in bursts, so the rate is smoothed over about
 * two seconds. */
static void measure(struct transfer *transfer, uint64_t bytes)
{
    enum {
        SMOOTHING = 4
    };
    uint64_t moved = bytes + uploaded_by(transfer);
    uint64_t elapsed_ms = (uint64_t)(loop_now_ms() - transfer->measured_ms);
    uint64_t more = moved > transfer->moved ? moved - transfer->moved : 0;
    uint64_t rate =
        more * 1000 / (elapsed_ms > TRANSFER_TICK_MS / 5 ? elapsed_ms : TRANSFER_TICK_MS / 5);
    transfer->bytes_per_second =
        transfer->bytes_per_second == 0
            ? rate
            : (transfer->bytes_per_second * (SMOOTHING - 1) + rate) / SMOOTHING;
    transfer->moved += more;
    transfer->measured_ms = loop_now_ms();
}

/* Counts a follower: a client that reads an object which another request is fetching. If the table
 * is full, followers of further objects are not counted. */
static void count_follower(struct transfer_table *table, uint64_t hash)
{
    ASSERT(table->followed_count <= TRANSFERS_LISTED);
    uint32_t i = 0;
    while (i < table->followed_count && table->followed[i].hash != hash)
        i++;
    if (i == TRANSFERS_LISTED)
        return;
    if (i == table->followed_count)
        ARRAY_APPEND(table->followed, table->followed_count) = (struct followed){.hash = hash};
    table->followed[i].followers++;
}

/* Orders transfers fastest first, but with followers last, or a crowd of them would hide the
 * download that they follow. */
static bool comes_before(const struct transfer *a, const struct transfer *b)
{
    bool a_follows = a->reply && a->reply->outcome.collapsed;
    bool b_follows = b->reply && b->reply->outcome.collapsed;
    return a_follows != b_follows ? b_follows : a->bytes_per_second > b->bytes_per_second;
}

/* Inserts the transfer into `listed`, which is sorted. If that is full, the last one drops out. */
static void consider_listing(struct transfer_table *table, const struct transfer *transfer)
{
    ASSERT(table->row_count <= TRANSFERS_LISTED);
    uint32_t place = table->row_count;
    table->row_count += place < TRANSFERS_LISTED;
    for (; place > 0 && comes_before(transfer, listed[place - 1]); place--)
        if (place < TRANSFERS_LISTED)
            listed[place] = listed[place - 1];
    if (place < TRANSFERS_LISTED)
        listed[place] = transfer;
}

static void write_row(struct transfer_row *row, const struct transfer *transfer)
{
    const struct request *request = transfer->request;
    struct transfer_progress progress = progress_of(transfer);
    SCRATCH_BUFFER(shown_url);
    struct span url = log_shown_url(request, buffer_span(&request->key), shown_url);
    *row = (struct transfer_row){.began_ms = transfer->began_ms,
                                 .hash = request->hash,
                                 .bytes = progress.bytes,
                                 .uploaded_bytes = uploaded_by(transfer),
                                 .total = progress.total == LENGTH_UNKNOWN ? TOTAL_UNKNOWN
                                                                           : progress.total,
                                 .bytes_per_second = transfer->bytes_per_second,
                                 .source = (uint8_t)progress.source,
                                 .has_client = transfer->reply != NULL};
    if (!request->in_background)
        memcpy(row->client, &request->client.address, sizeof row->client);
    snprintf(row->method, sizeof row->method, "%.*s", SPAN_ARGS(request->head.method));
    snprintf(row->url, sizeof row->url, "%.*s", SPAN_ARGS(url));
}

/* Measures one transfer, counts its usage so far, and adds it to the table's totals. */
static void sample(struct transfer_table *table, struct transfer *transfer)
{
    ASSERT(transfer->began_ms);
    struct transfer_progress progress = progress_of(transfer);
    transfer->was_sampled = true;
    measure(transfer, progress.bytes);
    if (transfer->reply && progress.bytes > transfer->counted.bytes)
        usage_count(transfer->reply, &transfer->counted, progress.bytes, false);
    if (progress.source == FROM_SHARED)
        count_follower(table, transfer->request->hash);
    *(progress.source == FROM_TUNNEL ? &table->totals.tunnels : &table->totals.downloads) += 1;
    table->totals.bytes_per_second += transfer->bytes_per_second;
    consider_listing(table, transfer);
}

static void on_tick(struct timer *timer)
{
    struct transfer_table *table = own_table();
    struct transfer *transfer;
    /* Readers retry while the version is odd. A worker that died here may have left it odd. */
    table->version |= 1;
    table->row_count = table->followed_count = 0;
    table->totals = (struct transfer_totals){0};
    LIST_FOREACH (transfer, &active_transfers, link)
        sample(table, transfer);
    for (uint32_t i = 0; i < table->row_count; i++)
        write_row(&table->rows[i], listed[i]);
    table->version++;
    if (!LIST_EMPTY(&active_transfers))
        timer_start(timer, TRANSFER_TICK_MS);
}

void transfer_begin(struct transfer *transfer)
{
    static struct timer tick = {.fire = on_tick};
    ASSERT(!transfer->began_ms && !transfer->reply != !transfer->progress_without_client);
    transfer->began_ms = transfer->measured_ms = loop_now_ms();
    if (transfer->reply)
        usage_begin(transfer->reply);
    LIST_INSERT_HEAD(&active_transfers, transfer, link);
    if (!timer_is_running(&tick))
        timer_start(&tick, TRANSFER_TICK_MS / 5);
}

/* Marks the transfer's row as ended, if it has one, so that the console need not wait for a
 * tick. */
static void unlist(const struct transfer *transfer)
{
    struct transfer_table *table = own_table();
    for (uint32_t i = 0; i < table->row_count; i++) {
        if (listed[i] != transfer)
            continue;
        listed[i] = NULL;
        table->rows[i].began_ms = 0;
        *(table->rows[i].source == FROM_TUNNEL ? &table->totals.tunnels
                                               : &table->totals.downloads) -= 1;
        table->totals.bytes_per_second -= transfer->bytes_per_second;
    }
}

void transfer_end(struct transfer *transfer)
{
    const struct reply *reply = transfer->reply;
    if (!transfer->began_ms)
        return;
    if (reply)
        usage_count(reply, &transfer->counted,
                    reply->tunnel ? tunnelled_bytes(reply) : reply_delivered_bytes(reply, true),
                    true);
    if (transfer->was_sampled)
        unlist(transfer);
    LIST_REMOVE(transfer, link);
    transfer->began_ms = 0;
}
