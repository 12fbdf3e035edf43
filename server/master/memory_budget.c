/* Adds up a configuration's memory, and finds the largest settings that fit. */
#include "server/master/memory_budget.h"

#include "server/config/settings.h"
#include "server/master/memory_limits.h"
#include "server/master/segment_attach.h"
#include "server/request/feature.h"
#include "shm/text/units.h"

enum {
    /* A worker takes 2M when idle, and this with a few hundred connections and a dozen downloads.
     * Each further download that waits for its client adds up to 1M. */
    WORKER_BYTES = 16 << 20,
    HELPER_BYTES = 6 << 20, /* also the master's */
    /* Each process has its own page tables for the segments, with 8 bytes for each 4K. */
    BYTES_PER_PAGE_TABLE_BYTE = 512,
    MEMORY_SPARE = 10, /* one part in this many is left to the kernel and to other programs */
    SHM_SPARE = 32,    /* advice leaves this part of /dev/shm free, since others use it too */
};

struct memory_use {
    uint64_t segment, disk_index; /* these two are in /dev/shm, and are allocated at the start */
    uint64_t other_shared;
    uint64_t processes; /* an estimate */
    uint64_t total;
};

static struct memory_use memory_use_of(const struct config *config)
{
    uint32_t slots = segment_slots_for(config);
    struct memory_use use = {
        .segment = segment_size(config->cache.size, slots),
        .disk_index = config_has_disk(config) ? segment_size(config_disk_index(config), slots) : 0};
    uint64_t helpers = config->server.access_log ? 2 : 1; /* the master, and the logger */
    for (const struct feature_line *line = feature_table; line->name; line++) {
        if (line->feature && line->is_used(config)) {
            helpers += line->feature->helper.run != NULL;
            use.other_shared += line->feature->shared_memory ? line->feature->shared_memory() : 0;
        }
    }
    uint64_t page_tables = (use.segment + use.disk_index) / BYTES_PER_PAGE_TABLE_BYTE;
    use.processes = config_workers(config) * (WORKER_BYTES + page_tables) +
                    helpers * (HELPER_BYTES + page_tables);
    use.total = use.segment + use.disk_index + use.other_shared + use.processes;
    return use;
}

static uint64_t usable_memory(const struct memory_limits *limits)
{
    return limits->memory - limits->memory / MEMORY_SPARE;
}

static bool is_advisable(const struct config *config, const struct memory_limits *limits)
{
    struct memory_use use = memory_use_of(config);
    return use.total <= usable_memory(limits) &&
           use.segment + use.disk_index <= limits->shm - limits->shm / SHM_SPARE;
}

/* Changes a trial copy of the configuration. A larger `value` must never take less memory. */
typedef void trial_change(struct config *trial, uint64_t value);

static void set_size(struct config *trial, uint64_t value)
{
    trial->cache.size = value;
}

static void set_disk_size(struct config *trial, uint64_t value)
{
    trial->cache.disk_size = value;
}

static void set_disk_index(struct config *trial, uint64_t value)
{
    trial->cache.disk_index = value;
}

/* Takes from the larger of the two segments first, and from both once they are level. */
static void cap_segments(struct config *trial, uint64_t value)
{
    if (trial->cache.size > value)
        trial->cache.size = value;
    if (config_has_disk(trial) && config_disk_index(trial) > value)
        trial->cache.disk_index = value;
}

/* Returns the largest round value up to `most` that is advisable, or 0 if there is none. */
static uint64_t largest_advisable(const struct config *config, const struct memory_limits *limits,
                                  trial_change *change, uint64_t most)
{
    uint32_t workers = config_workers(config);
    uint64_t best = 0;
    for (uint64_t least = CACHE_SIZE_MIN; least <= most;) {
        uint64_t middle = least + (most - least) / 2;
        struct config trial = *config;
        trial.server.workers = workers;
        change(&trial, middle);
        if (is_advisable(&trial, limits)) {
            best = middle;
            least = middle + 1;
        } else {
            most = middle - 1;
        }
    }
    return size_round_down(best);
}

static void add_change(struct buffer *advice, const char *setting, struct figure value)
{
    buffer_printf(advice, "%s%s to %s", advice->length ? " and " : "lower ", setting, value.text);
}

/* Writes changes that together make the configuration fit, and then `enlarging`, which is the other
 * way out. */
static void write_advice(struct buffer *advice, const struct config *config,
                         const struct memory_limits *limits, const char *enlarging)
{
    struct config trial = *config;
    /* With one worker for each CPU, a small container on a large machine has little for a cache. */
    uint64_t workers_max = usable_memory(limits) / 2 / WORKER_BYTES;
    if (config_workers(config) > workers_max && memory_use_of(config).total > usable_memory(limits))
        trial.server.workers = workers_max > 1 ? (uint32_t)workers_max : 1;
    uint64_t cap = largest_advisable(&trial, limits, cap_segments, CACHE_SIZE_MAX);
    if (cap > 0 && config->cache.size > cap)
        add_change(advice, "[cache] size", format_size(cap));
    if (cap > 0 && config_has_disk(config) && config_disk_index(config) > cap)
        add_change(advice, "[cache] disk_index", format_size(cap));
    if (cap > 0 && config_workers(&trial) < config_workers(config))
        add_change(advice, "[server] workers", format_count(config_workers(&trial)));
    buffer_printf(advice, "%s%s", advice->length ? ", or " : "", enlarging);
}

static const char *owner_of_memory(const struct memory_limits *limits)
{
    return limits->is_cgroup ? "its cgroup" : "this machine";
}

static const char *how_to_add_memory(const struct memory_limits *limits)
{
    return limits->is_cgroup ? "raise the limit (MemoryMax=, or docker run --memory)"
                             : "add memory";
}

static bool check_segments(const struct config *config, const struct memory_limits *limits,
                           struct error *failure)
{
    struct memory_use use = memory_use_of(config);
    uint64_t needed = use.segment + use.disk_index;
    bool fits_shm = needed <= limits->shm;
    if (fits_shm && needed <= limits->memory + limits->swap)
        return true;
    struct buffer text = {0};
    struct buffer advice = {0};
    buffer_printf(&text, "the cache needs %s in /dev/shm", format_size(needed).text);
    if (use.disk_index)
        buffer_printf(&text, " (%s of it for the disk's index)", format_size(use.disk_index).text);
    if (fits_shm)
        buffer_printf(&text, ", and %s has only %s of memory", owner_of_memory(limits),
                      format_size(limits->memory).text);
    else
        buffer_printf(&text, ", which has %s free", format_size(limits->shm).text);
    write_advice(&advice, config, limits,
                 use.total > usable_memory(limits)
                     ? how_to_add_memory(limits)
                     : "enlarge it (mount -o remount,size=... /dev/shm, or docker run --shm-size)");
    fail_because(failure, "%s; %s", buffer_text(&text), buffer_text(&advice));
    buffer_free(&text);
    buffer_free(&advice);
    return false;
}

static void remark_on_use(struct config *config, const struct memory_limits *limits)
{
    struct memory_use use = memory_use_of(config);
    struct buffer parts = {0};
    buffer_printf(&parts, "segment %s", format_size(use.segment).text);
    if (use.disk_index)
        buffer_printf(&parts, ", disk index %s", format_size(use.disk_index).text);
    if (use.other_shared)
        buffer_printf(&parts, ", other shared tables %s", format_size(use.other_shared).text);
    config_remark(config, "memory: about %s in all, of the %s that %s has: %s, processes %s (%s)",
                  format_size(use.total).text, format_size(limits->memory).text,
                  owner_of_memory(limits), buffer_text(&parts), format_size(use.processes).text,
                  format_counted(config_workers(config), "worker").text);
    if (limits->shm != UINT64_MAX)
        config_remark(config, "memory: %s of that is in /dev/shm, which has room for %s",
                      format_size(use.segment + use.disk_index).text,
                      format_size(limits->shm).text);
    buffer_free(&parts);
}

static void warn_if_short(struct config *config, const struct memory_limits *limits)
{
    uint64_t total = memory_use_of(config).total;
    if (total <= usable_memory(limits))
        return;
    struct buffer advice = {0};
    write_advice(&advice, config, limits, how_to_add_memory(limits));
    config_remark(config, "warning: %s is too much of the %s of memory that %s has; %s",
                  format_size(total).text, format_size(limits->memory).text,
                  owner_of_memory(limits), buffer_text(&advice));
    buffer_free(&advice);
}

bool memory_budget_check(struct config *config, struct error *failure)
{
    struct memory_limits limits = memory_limits_read(config->server.name);
    if (!check_segments(config, &limits, failure))
        return false;
    remark_on_use(config, &limits);
    warn_if_short(config, &limits);
    return true;
}

void memory_budget_warn(struct config *config)
{
    struct memory_limits limits = memory_limits_read(config->server.name);
    warn_if_short(config, &limits);
}

struct headroom memory_budget_headroom(const struct config *config)
{
    struct memory_limits limits = memory_limits_read(config->server.name);
    struct config with_disk = *config;
    with_disk.cache.disk = ""; /* any folder will do */
    return (struct headroom){
        .size_max = largest_advisable(config, &limits, set_size, CACHE_SIZE_MAX),
        .disk_size_max = largest_advisable(&with_disk, &limits, set_disk_size, DISK_SIZE_MAX),
        .disk_index_max = largest_advisable(&with_disk, &limits, set_disk_index, CACHE_SIZE_MAX),
        .disk_size = config->cache.disk_size};
}
