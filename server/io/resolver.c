/* The cache of names. All the resolutions of one name share its queries, one for each family. */
#include "server/io/resolver.h"

#include <arpa/inet.h>
#include <string.h>
#include <xxhash.h>

#include "server/io/dns.h"
#include "server/io/hosts_file.h"
#include "server/io/loop.h"
#include "server/io/memory.h"
#include "shm/base/array.h"

enum {
    BUCKETS = 1024,
    NAMES_MAX = 4096,
    HOSTS_FILE_TTL_MS = 5000,
    FAILURE_TTL_MS = 1000,
    TTL_MAX_MS = 3600 * 1000,
    /* RFC 8305 section 3: one family's answer waits only this long for the other's. */
    RESOLUTION_DELAY_MS = 50,
};

struct cached_name {
    LIST_ENTRY(cached_name) bucket_link;
    TAILQ_ENTRY(cached_name) age_link;
    LIST_HEAD(, resolution) waiting;
    struct timer delay; /* notifies those who are waiting */
    int queries;        /* how many are under way */
    /* Both families are queried for one name of the search list at a time. Otherwise a wildcard in
     * a search domain could answer for the family that the real name lacks. */
    unsigned search_index;
    bool is_absent;  /* every answer for the present search name has been DNS_ABSENT */
    bool has_failed; /* some answer has been neither DNS_FOUND nor DNS_ABSENT */
    int64_t expires_ms;
    const char *error;
    struct addresses addresses;
    char text[];
};

static LIST_HEAD(name_bucket, cached_name) buckets[BUCKETS];
static TAILQ_HEAD(, cached_name) by_age = TAILQ_HEAD_INITIALIZER(by_age);
static size_t name_count;

static void answer(const struct cached_name *name, struct resolution *resolution)
{
    if (name->queries == 0)
        resolver_cancel(resolution);
    resolution->done(resolution, name->addresses.count ? &name->addresses : NULL, name->error);
}

static void notify_waiting(struct timer *timer)
{
    struct cached_name *name = CONTAINER_OF(timer, struct cached_name, delay);
    for (struct resolution *resolution = LIST_FIRST(&name->waiting), *next; resolution;
         resolution = next) {
        next = LIST_NEXT(resolution, link);
        answer(name, resolution);
    }
}

static void forget(struct cached_name *name)
{
    ASSERT(name->queries == 0 && LIST_EMPTY(&name->waiting));
    LIST_REMOVE(name, bucket_link);
    TAILQ_REMOVE(&by_age, name, age_link);
    timer_stop(&name->delay);
    name_count--;
    free(name);
}

static void forget_oldest(void)
{
    struct cached_name *name;
    TAILQ_FOREACH (name, &by_age, age_link) {
        if (name->queries == 0 && LIST_EMPTY(&name->waiting)) {
            forget(name);
            return;
        }
    }
}

static struct cached_name *find_or_add(const char *host)
{
    size_t length = strlen(host);
    struct name_bucket *bucket = &buckets[XXH3_64bits(host, length) % BUCKETS];
    struct cached_name *name;
    LIST_FOREACH (name, bucket, bucket_link)
        if (strcmp(name->text, host) == 0)
            return name;
    if (name_count >= NAMES_MAX)
        forget_oldest();
    name = must_allocate(sizeof *name + length + 1);
    memcpy(name->text, host, length + 1);
    name->delay.fire = notify_waiting;
    LIST_INSERT_HEAD(bucket, name, bucket_link);
    TAILQ_INSERT_TAIL(&by_age, name, age_link);
    name_count++;
    return name;
}

static void add_answer(struct cached_name *name, const struct dns_answer *answer, int64_t ttl_ms)
{
    struct addresses *addresses = &name->addresses;
    for (size_t i = 0; i < answer->count && addresses->count < ADDRESSES_MAX; i++)
        ARRAY_APPEND(addresses->items, addresses->count) = answer->addresses[i];
    if (answer->count > 0 && name->expires_ms > loop_now_ms() + ttl_ms)
        name->expires_ms = loop_now_ms() + ttl_ms;
    if (answer->error)
        name->error = answer->error;
}

static void on_dns_answer(void *context, const struct dns_answer *answer);

/* Returns false past the end of the search list. */
static bool query_both_families(struct cached_name *name)
{
    char full[DNS_NAME_SIZE];
    if (!dns_search_name(name->text, name->search_index, full))
        return false;
    name->queries = 2;
    name->is_absent = true;
    name->has_failed = false;
    dns_query(full, AF_INET6, on_dns_answer, name);
    dns_query(full, AF_INET, on_dns_answer, name);
    return true;
}

/* Repeats an unanswered query for as long as anyone waits, which is until their own timeout. */
static bool retry_unanswered(struct cached_name *name, const struct dns_answer *answer)
{
    char full[DNS_NAME_SIZE];
    if (answer->outcome != DNS_UNANSWERED || LIST_EMPTY(&name->waiting) ||
        !dns_search_name(name->text, name->search_index, full))
        return false;
    dns_query(full, answer->family, on_dns_answer, name);
    return true;
}

static void on_dns_answer(void *context, const struct dns_answer *answer)
{
    struct cached_name *name = context;
    if (retry_unanswered(name, answer))
        return;
    add_answer(name, answer, (int64_t)answer->ttl_seconds * 1000);
    name->is_absent &= answer->outcome == DNS_ABSENT;
    name->has_failed |= answer->outcome != DNS_FOUND && answer->outcome != DNS_ABSENT;
    ASSERT(name->queries > 0);
    name->queries--;
    if (name->queries == 0 && name->addresses.count == 0 && name->is_absent) {
        name->search_index++;
        if (query_both_families(name))
            return;
    }
    if (name->queries == 0 && (name->addresses.count == 0 || name->has_failed))
        name->expires_ms = loop_now_ms() + FAILURE_TTL_MS;
    if (name->queries == 0 || name->addresses.count > 0)
        timer_start(&name->delay, name->queries ? RESOLUTION_DELAY_MS : 0);
}

static void look_up(struct cached_name *name)
{
    struct dns_answer listed = {0};
    ASSERT(name->queries == 0);
    name->addresses.count = name->search_index = 0;
    name->expires_ms = loop_now_ms() + TTL_MAX_MS;
    timer_stop(&name->delay);
    hosts_file_find(name->text, &listed);
    add_answer(name, &listed, HOSTS_FILE_TTL_MS);
    if (listed.count > 0)
        timer_start(&name->delay, 0);
    else
        query_both_families(name);
}

/* Expires every name if resolv.conf has changed, since other servers, such as those of a VPN, may
 * give other answers. */
static void follow_settings(void)
{
    struct cached_name *name;
    if (dns_follow_settings())
        TAILQ_FOREACH (name, &by_age, age_link)
            name->expires_ms = 0;
}

void resolver_start(struct resolution *resolution, const char *host)
{
    struct addresses literal = {.count = 1};
    resolution->name = NULL;
    if (address_parse(host, &literal.items[0])) {
        resolution->done(resolution, &literal, NULL);
        return;
    }
    follow_settings();
    struct cached_name *name = find_or_add(host);
    if (name->queries == 0 && name->expires_ms <= loop_now_ms())
        look_up(name);
    resolution->name = name;
    LIST_INSERT_HEAD(&name->waiting, resolution, link);
    if (!timer_is_running(&name->delay) && (name->queries == 0 || name->addresses.count > 0))
        answer(name, resolution);
}

bool resolver_has_moved(const char *host, const struct in6_addr *address)
{
    follow_settings();
    struct cached_name *name = find_or_add(host);
    bool moved = name->queries == 0 && name->addresses.count > 0;
    for (size_t i = 0; i < name->addresses.count; i++)
        moved &= !IN6_ARE_ADDR_EQUAL(&name->addresses.items[i], address);
    if (!moved && name->queries == 0 && name->expires_ms <= loop_now_ms())
        look_up(name);
    return moved;
}

void resolver_cancel(struct resolution *resolution)
{
    if (resolution->name)
        LIST_REMOVE(resolution, link);
    resolution->name = NULL;
}

const char *resolver_open(const char *servers)
{
    return dns_open(servers);
}
