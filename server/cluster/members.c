/* Keeps the node table. Each region is a hash in Redis, in which every node keeps a signed JSON
 * record of itself. */
#include <jansson.h>
#include <stdlib.h>
#include <strings.h>

#include "server/cache/tier.h"
#include "server/cluster/agent.h"
#include "server/io/address.h"
#include "server/io/report.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"

enum {
    FORGET_MS = 15 * 60 * 1000, /* a node that is silent for this long is removed */
    /* After we reconnect to Redis, the other nodes get this long to do so before they count as
     * down. */
    GRACE_MS = 2000,
    REPORT_GAP_MS = 60 * 1000,
};

#define REGION_KEY "%s:region:%s"
#define RUNNING_KEY "%s:running"
#define COPY_TEXT(field, text) snprintf(field, sizeof(field), "%s", text)

/* True until this process has read the records once. Until then there is no GRACE_MS. */
static bool is_new_to_cluster = true;

/* Limits the warnings that each heartbeat would repeat to one in REPORT_GAP_MS. */
static bool may_report(void)
{
    static int64_t quiet_until_ms;
    bool may = clock_ms() >= quiet_until_ms;
    if (may)
        quiet_until_ms = clock_ms() + REPORT_GAP_MS;
    return may;
}

/* Is `region` our own, or one of its neighbours? */
static bool is_in_view(const char *region)
{
    bool found = strcasecmp(region, agent.config->region) == 0;
    for (size_t i = 0; i < agent.config->neighbours.count; i++)
        found |= strcasecmp(region, agent.config->neighbours.items[i]) == 0;
    return found;
}

static void vacate(uint32_t place)
{
    ASSERT(place != OWN_PLACE && place < agent.table.places);
    agent.table.nodes[place] = (struct node){0};
    agent.summary_versions[place] = (struct summary_version){0};
    summary_clear(&agent.summaries[place]);
}

static void describe_self(struct node *self)
{
    const struct cluster_config *config = agent.config;
    ASSERT(config->listen.count > 0);
    struct buffer topics = {0};
    for (size_t i = 0; i < config->topics.count; i++)
        buffer_printf(&topics, "%s%s", i ? "," : "", config->topics.items[i]);
    *self = (struct node){.up = true,
                          .tls = config->tls,
                          .offers_tls = true,
                          .weight = config->weight,
                          .queue_limit = config->queue_limit};
    COPY_TEXT(self->name, config->node);
    COPY_TEXT(self->region, config->region);
    COPY_TEXT(self->topics, buffer_text(&topics));
    COPY_TEXT(self->address, config->listen.items[0].text);
    buffer_free(&topics);
}

void members_open(void)
{
    struct node_table *table = &agent.table;
    node_table_read(agent.state, table);
    table->places += table->places == 0;
    describe_self(&table->nodes[OWN_PLACE]);
    for (uint32_t place = OWN_PLACE + 1; place < table->places; place++)
        if (!is_in_view(table->nodes[place].region))
            vacate(place);
    node_table_publish(agent.state, table);
}

/* A node that listens on every address gives its peers the one from which it reaches Redis. */
void members_join(void)
{
    ASSERT(agent.redis.context);
    const struct endpoint *listen = &agent.config->listen.items[0];
    struct node *self = &agent.table.nodes[OWN_PLACE];
    union socket_address own = {0};
    struct in6_addr outward = address_from_ipv4((struct in_addr){htonl(INADDR_LOOPBACK)});
    if (agent.config->redis.port &&
        getsockname(agent.redis.context->fd, &own.any, &(socklen_t){sizeof own}) == 0)
        outward = address_from_socket(&own);
    struct in6_addr address = address_is_wildcard(&listen->address) ? outward : listen->address;
    char text[INET6_ADDRSTRLEN];
    snprintf(self->address, sizeof self->address,
             IN6_IS_ADDR_V4MAPPED(&address) ? "%s:%u" : "[%s]:%u", address_format(address, text),
             listen->port);
    if (agent.config->advertise)
        COPY_TEXT(self->address, agent.config->advertise);
    else if (address_zone(&address) == ZONE_LOOPBACK && address_zone(&outward) != ZONE_LOOPBACK &&
             may_report())
        report("nodes on other machines cannot reach %s; set [cluster] listen", self->address);
}

bool members_mark_running(void)
{
    redis_send(&agent.redis, "HSET " RUNNING_KEY " %s 1", agent.config->name, agent.config->node);
    redisReply *added = redis_receive(&agent.redis);
    bool was_marked = added && added->type == REDIS_REPLY_INTEGER && added->integer == 0;
    freeReplyObject(added);
    return was_marked;
}

void members_mark_stopped(void)
{
    redis_send(&agent.redis, "HDEL " RUNNING_KEY " %s", agent.config->name, agent.config->node);
    redis_skip(&agent.redis);
}

static uint32_t objects_in(const struct store *store)
{
    return store ? stack_count(&store->segment->ranking.stack) : 0;
}

/* Tells this node from another with the same name. One bit is dropped, since JSON integers are
 * signed. */
static json_int_t own_instance(void)
{
    return (json_int_t)(agent.segment->header->identity.instance >> 1);
}

static void write_own_record(struct buffer *out)
{
    struct node *self = &agent.table.nodes[OWN_PLACE];
    const struct summary_version *announced = &agent.summary_versions[OWN_PLACE];
    uint32_t in_memory = objects_in(&proxy.store);
    uint32_t on_disk = objects_in(lower_store());
    self->queue = segment_queue(agent.segment);
    self->objects = in_memory > on_disk ? in_memory : on_disk;
    self->heard_ms = clock_ms();
    json_t *neighbours = json_array();
    for (size_t i = 0; i < agent.config->neighbours.count; i++)
        json_array_append_new(neighbours, json_string(agent.config->neighbours.items[i]));
    json_t *record =
        json_pack("{ss ss ss so sb sb si si si si sI sI sI sI}", "region", self->region, "address",
                  self->address, "topics", self->topics, "neighbours", neighbours, "tls", self->tls,
                  "offers_tls", true, "weight", self->weight, "queue", self->queue, "limit",
                  self->queue_limit, "objects", self->objects, "base", (json_int_t)announced->base,
                  "version", (json_int_t)announced->version, "instance", own_instance(), "at",
                  (json_int_t)self->heard_ms + agent.state->clock_shift_ms);
    char *text = json_dumps(record, JSON_COMPACT);
    buffer_add_text(out, text ? text : "");
    hmac_append(out, agent.key, span_from(self->name));
    free(text);
    json_decref(record);
}

/* Returns the place of the node with `name`, and gives it one if it is new. Returns OWN_PLACE if
 * the table is full. */
static uint32_t place_for(const char *name)
{
    ASSERT(agent.table.places > OWN_PLACE && agent.table.places <= NODES_MAX);
    struct node_table *table = &agent.table;
    uint32_t vacant = table->places;
    for (uint32_t place = table->places - 1; place > OWN_PLACE; place--) {
        if (strcmp(table->nodes[place].name, name) == 0)
            return place;
        vacant = table->nodes[place].name[0] ? vacant : place;
    }
    if (vacant == NODES_MAX) {
        if (may_report())
            report("node %s is left out: a region and its neighbours have at most %d", name,
                   NODES_MAX);
        return OWN_PLACE;
    }
    table->places += vacant == table->places;
    table->nodes[vacant] = (struct node){.heard_ms = INT64_MIN / 2};
    COPY_TEXT(table->nodes[vacant].name, name);
    agent.state->peer_stats[vacant].hits = agent.state->peer_stats[vacant].misses = 0;
    return vacant;
}

static const char *text_at(const json_t *record, const char *key)
{
    const char *text = json_string_value(json_object_get(record, key));
    return text ? text : "";
}

static json_int_t number_at(const json_t *record, const char *key)
{
    return json_integer_value(json_object_get(record, key));
}

static void apply_record(uint32_t place, const json_t *record, int64_t heard_ms)
{
    ASSERT(place != OWN_PLACE && place < agent.table.places);
    struct node *node = &agent.table.nodes[place];
    /* A node that has moved to another region leaves an old record behind, which is ignored. */
    if (heard_ms < node->heard_ms - SILENT_MS)
        return;
    COPY_TEXT(node->region, text_at(record, "region"));
    COPY_TEXT(node->address, text_at(record, "address"));
    COPY_TEXT(node->topics, text_at(record, "topics"));
    node->tls = json_is_true(json_object_get(record, "tls"));
    node->offers_tls = node->tls || json_is_true(json_object_get(record, "offers_tls"));
    node->weight = (uint32_t)number_at(record, "weight");
    node->queue = (uint32_t)number_at(record, "queue");
    node->queue_limit = (uint32_t)number_at(record, "limit");
    node->objects = (uint32_t)number_at(record, "objects");
    node->heard_ms = heard_ms;
    node->has_other_neighbours = false;
    size_t index;
    const json_t *region;
    json_array_foreach (json_object_get(record, "neighbours"), index, region)
        node->has_other_neighbours |=
            json_is_string(region) && !is_in_view(json_string_value(region));
    agent.summary_versions[place] =
        (struct summary_version){.base = (uint64_t)number_at(record, "base"),
                                 .version = (uint64_t)number_at(record, "version")};
}

/* Checks a node's record, and enters it in the table. Returns true if the record is so old that it
 * should be deleted from Redis. */
static bool read_record(const char *name, struct span text)
{
    if (!hmac_remove(&text, agent.key, span_from(name))) {
        if (may_report())
            report("node %s is ignored: its secret is not ours",
                   instance_name_is_valid(name) ? name : "?");
        return false;
    }
    json_t *record = json_loadb(text.data, text.length, 0, NULL);
    int64_t heard_ms = number_at(record, "at") - agent.state->clock_shift_ms;
    bool forgotten = clock_ms() - heard_ms > FORGET_MS;
    uint32_t place;
    if (strcmp(name, agent.config->node) == 0) {
        if (number_at(record, "instance") != own_instance() && heard_ms > agent.connected_ms &&
            may_report())
            report("another node is also named %s; give each its own [cluster] node", name);
    } else if (!forgotten && (place = place_for(name)) != OWN_PLACE) {
        apply_record(place, record, heard_ms);
    }
    json_decref(record);
    return forgotten;
}

/* Marks each node as up or down by the age of its record, and removes those that are long gone. A
 * node without TLS counts as down if we require TLS. */
static void update_liveness(void)
{
    bool lenient = !is_new_to_cluster && clock_ms() < agent.connected_ms + GRACE_MS;
    for (uint32_t place = OWN_PLACE + 1; place < agent.table.places; place++) {
        struct node *node = &agent.table.nodes[place];
        int64_t silent_ms = clock_ms() - node->heard_ms;
        bool up =
            (silent_ms < SILENT_MS || (lenient && node->up)) && node->tls >= agent.config->tls;
        if (!node->name[0])
            continue;
        if (up != node->up)
            report("node %s of region %s is %s", node->name, node->region, up ? "up" : "down");
        else if (node->tls < agent.config->tls && silent_ms < SILENT_MS && may_report())
            report("node %s is not used: it lacks tls = yes", node->name);
        if (up && !node->up)
            agent.state->peer_stats[place].avoided_until_ms = 0;
        node->up = up;
        if (!up && silent_ms > FORGET_MS)
            vacate(place);
    }
    is_new_to_cluster = false;
}

/* Reads the reply to TIME. Redis's clock is the one that all nodes share. */
static void read_clock(void)
{
    uint64_t seconds;
    uint64_t microseconds;
    redisReply *reply = redis_receive(&agent.redis);
    if (span_to_number(reply_text(reply_item(reply, 0)), &seconds) &&
        span_to_number(reply_text(reply_item(reply, 1)), &microseconds))
        agent.state->clock_shift_ms = (int64_t)(seconds * 1000 + microseconds / 1000) - clock_ms();
    freeReplyObject(reply);
}

/* Returns a region's name as it is in Redis keys, written into `name`. Index 0 is our own region,
 * and the neighbours follow. The name is in lower case, since Redis tells case apart and the
 * configuration does not. */
static const char *region_at(size_t index, struct buffer *name)
{
    ASSERT(index <= agent.config->neighbours.count);
    name->length = 0;
    buffer_add_lower(
        name, span_from(index ? agent.config->neighbours.items[index - 1] : agent.config->region));
    return buffer_text(name);
}

/* Reads the reply to one region's HGETALL. Queues an HDEL for each forgotten node, and returns how
 * many of those the caller must read the replies to. */
static size_t read_region(size_t index)
{
    SCRATCH_BUFFER(region);
    size_t queued = 0;
    redisReply *reply = redis_receive(&agent.redis);
    for (size_t i = 0; reply_item(reply, i + 1); i += 2) {
        const char *name = reply_text(reply_item(reply, i)).data;
        if (read_record(name, reply_text(reply_item(reply, i + 1)))) {
            redis_send(&agent.redis, "HDEL " REGION_KEY " %s", agent.config->name,
                       region_at(index, region), name);
            queued++;
        }
    }
    freeReplyObject(reply);
    return queued;
}

void members_exchange_records(void)
{
    const struct cluster_config *config = agent.config;
    SCRATCH_BUFFER(region);
    size_t queued = 1; /* replies still to be read: one for the HSET, and one for each HDEL */
    redis_send(&agent.redis, "TIME");
    for (size_t i = 0; i <= config->neighbours.count; i++)
        redis_send(&agent.redis, "HGETALL " REGION_KEY, config->name, region_at(i, region));
    read_clock();
    for (size_t i = 0; i <= config->neighbours.count; i++)
        queued += read_region(i);
    struct buffer record = {0};
    write_own_record(&record);
    redis_send(&agent.redis, "HSET " REGION_KEY " %s %b", config->name, region_at(0, region),
               config->node, record.data, record.length);
    buffer_free(&record);
    while (queued-- > 0)
        redis_skip(&agent.redis);
    if (!agent.redis.context)
        return;
    update_liveness();
    node_table_publish(agent.state, &agent.table);
}
