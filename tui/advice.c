#include "tui/advice.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "shm/base/array.h"
#include "shm/base/clock.h"
#include "shm/text/units.h"
#include "shm/text/words.h"
#include "tui/growth.h"
#include "tui/measures_json.h"

/* A change that would gain less than these is not advised. */
#define BYTES_WORTH_MENTION 0.05
#define HITS_WORTH_MENTION 0.02

enum {
    BYTES_TO_TELL = 64 * 1024,
    REFUSAL_SHOWS_MS = 10 * 60 * 1000,
};

__attribute__((format(printf, 2, 3))) static void warn(struct warnings *warnings,
                                                       const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(ARRAY_APPEND(warnings->sentences, warnings->count), SENTENCE_SIZE, format, arguments);
    va_end(arguments);
}

static bool was_refused_lately(const struct segment *segment)
{
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++) {
        const struct certificate_refusal *refusals = segment->slots[slot].tunnels.refusals;
        for (size_t i = 0; i < CERTIFICATE_REFUSALS; i++)
            if (refusals[i].count && refusals[i].last_ms > clock_ms() - REFUSAL_SHOWS_MS)
                return true;
    }
    return false;
}

void warnings_read(struct warnings *warnings, const struct instance *instance)
{
    const struct header *header = instance->segment.header;
    int disk_failure = instance->has_disk ? instance->disk.header->disk.failure : 0;
    int64_t authority_ends_at = header->live.authority_ends_at;
    warnings->count = 0;
    if (header->live.offline)
        warn(warnings,
             "Offline mode: only what is stored is served. To end it, set offline to no.");
    if (disk_failure)
        warn(warnings, "The disk cannot be written: %s. Using memory only.",
             strerror(disk_failure));
    if (header->cluster.enabled && header->cluster.tried && !header->cluster.connected)
        warn(warnings, "Redis cannot be reached: purges and new nodes are not heard of.");
    if (authority_ends_at && authority_ends_at < time(NULL) + AUTHORITY_WARNING_SECONDS)
        warn(warnings, "The inspecting authority is at or near its end. See cachectl-https(7).");
    if (was_refused_lately(&instance->segment))
        warn(warnings,
             "A client has just refused our certificate. See the console's HTTPS screen.");
}

__attribute__((format(printf, 4, 5))) static void consider(struct advice *best, const char *setting,
                                                           double share, const char *format, ...)
{
    if (!(share >= BYTES_WORTH_MENTION && share > best->share))
        return;
    va_list arguments;
    va_start(arguments, format);
    *best = (struct advice){setting, share < 1 ? share : 1};
    vsnprintf(best->sentence, sizeof best->sentence, format, arguments);
    va_end(arguments);
}

static double share_of(const struct losses *losses, double bytes)
{
    return bytes < (double)losses->all_bytes ? bytes / (double)losses->all_bytes : 1;
}

/* An object of more than half of the memory would push out nearly all else. */
static double consider_too_large(struct advice *best, const struct instance *instance,
                                 const struct losses *losses)
{
    uint64_t most = instance->segment.header->identity.cache_size / 2;
    double all = 0;
    double fitting = 0;
    uint64_t needed = 0;
    for (unsigned band = 0; band < SIZE_BANDS; band++) {
        all += (double)losses->too_large[band];
        if (losses->too_large[band] && band < 63 && UINT64_C(1) << band <= most) {
            fitting = all;
            needed = UINT64_C(1) << band;
        }
    }
    double share = share_of(losses, all);
    if (instance->has_disk && instance->disk.header->disk.failure)
        return share;
    if (!instance->has_disk && fitting >= 0.9 * all) {
        consider(best, "cache.max_object", share,
                 "%.0f%% of bytes were too large to keep: raise max_object to %s%s.", 100 * share,
                 format_size(needed).text, growth_allows_disk(instance) ? ", or add a disk" : "");
        return share;
    }
    struct remedy remedy =
        instance->has_disk ? advise_disk_size(instance) : growth_by_adding_disk(instance);
    consider(best, remedy.setting, share, "%.0f%% of bytes were too large for %s: %s.", 100 * share,
             instance->has_disk ? "the disk" : "memory (max_object)", remedy.text);
    return share;
}

static double consider_tunnels(struct advice *best, const struct losses *losses)
{
    double all = 0;
    for (size_t i = 0; i < TUNNEL_HOSTS; i++) {
        struct tunnel_host host = losses->tunnelled[i];
        double share = share_of(losses, (double)host.bytes);
        text_keep_ascii(host.name, sizeof host.name);
        consider(best, "inspect.hosts", share,
                 "%.0f%% of bytes were tunnelled to %s: add it to [inspect] hosts.", 100 * share,
                 host.name);
        all += share;
    }
    return all;
}

/* An evicted object may be fetched again only in part, so the share is capped at `unexplained`. */
static void consider_evicted(struct advice *best, const struct instance *instance,
                             const struct losses *losses, double unexplained)
{
    double share = fmin(share_of(losses, (double)losses->evicted_bytes), unexplained);
    struct remedy remedy =
        instance->has_disk ? advise_disk_or_index(instance) : advise_more_memory(instance);
    consider(best, remedy.setting, share,
             "%.0f%% of bytes had been evicted, and were fetched again: %s.", 100 * share,
             remedy.text);
}

/* These bytes were not delivered, so their share is of the two together. */
static void consider_abandoned(struct advice *best, const struct losses *losses)
{
    double bytes = (double)losses->abandoned_bytes;
    double share = bytes / (bytes + (double)losses->all_bytes);
    if (losses->abandoned_bytes >= BYTES_TO_TELL)
        consider(best, "rule.finish", share,
                 "%.0f%% of bytes were fetched after their client left: set [rule] finish = no.",
                 100 * share);
}

static const char *setting_of(enum shadow_id id)
{
    return id >= SHADOW_SIZES      ? "cache.size"
           : id >= SHADOW_POLICIES ? "cache.policy"
                                   : "cache.distance";
}

/* The policy and the distance govern a disk too, whose shadows then speak for the whole cache. The
 * size is always that of memory. */
static const struct ranking *ranking_for(const struct instance *instance, enum shadow_id id)
{
    return instance->has_disk && id < SHADOW_SIZES ? &instance->disk.ranking
                                                   : &instance->segment.ranking;
}

/* More memory must earn its price: a doubling has to add half as much again as what comes
 * before. */
static void consider_what_ifs(struct advice *best, const struct instance *instance,
                              double storable_share)
{
    const struct ranking *ranking = &instance->segment.ranking;
    struct what_if now = shadows_what_if(ranking, SHADOW_TWIN);
    double cheaper = 0;
    for (enum shadow_id id = SHADOW_DISTANCES; id < SHADOWS; id++) {
        struct what_if what_if = shadows_what_if(ranking, id);
        double share = (what_if.byte_hit_ratio - now.byte_hit_ratio) * storable_share;
        char label[32];
        if (!what_if_matters(&what_if, id) || (id >= SHADOW_SIZES && share < 1.5 * cheaper))
            continue;
        what_if_label(&what_if, id, label, sizeof label);
        if (id < SHADOW_SIZES) {
            consider(best, setting_of(id), share, "With %s, %.0f%% more bytes would be saved.",
                     label, 100 * share);
        } else if (growth_allows_size(instance, what_if.size_factor)) {
            consider(best, setting_of(id), share,
                     "The cache is too small: %s%s would save %.0f%% more bytes.", label,
                     growth_allows_disk(instance) ? ", or a disk," : "", 100 * share);
        } else if (cheaper == 0) {
            struct remedy remedy = advise_more_memory(instance);
            consider(best, remedy.setting, share,
                     "The cache is too small to save %.0f%% more bytes: %s.", 100 * share,
                     remedy.text);
        }
        cheaper = share > cheaper && share >= BYTES_WORTH_MENTION ? share : cheaper;
    }
}

static void consider_hits(struct advice *best, const struct instance *instance)
{
    double most = HITS_WORTH_MENTION;
    for (enum shadow_id id = SHADOW_DISTANCES; id < SHADOWS - 1; id++) {
        const struct ranking *ranking = ranking_for(instance, id);
        if (!shadows_have_estimates(ranking))
            continue;
        struct what_if now = shadows_what_if(ranking, SHADOW_TWIN);
        struct what_if what_if = shadows_what_if(ranking, id);
        char label[32];
        if (!what_if_matters(&what_if, id) || !(what_if.hit_ratio - now.hit_ratio >= most) ||
            (id >= SHADOW_SIZES &&
             (best->setting || !growth_allows_size(instance, what_if.size_factor))))
            continue;
        most = what_if.hit_ratio - now.hit_ratio;
        what_if_label(&what_if, id, label, sizeof label);
        best->setting = setting_of(id);
        snprintf(best->sentence, sizeof best->sentence,
                 "With %s, about %.0f more of 100 requests would hit%s.", label, 100 * most,
                 ranking == &instance->segment.ranking ? " in memory" : "");
    }
}

/* The unused part of the disk would save an unknown share, so this advice goes before any that
 * would gain less than a tenth. */
static void consider_disk_index(struct advice *best, const struct instance *instance)
{
    if (!is_disk_limited_by_index(instance) || best->share >= 0.1)
        return;
    const struct disk_state *disk = &instance->disk.header->disk;
    struct remedy remedy = advise_disk_or_index(instance);
    *best = (struct advice){.setting = remedy.setting};
    snprintf(best->sentence, sizeof best->sentence,
             "The disk's index is filling with only %s of %s in use: %s.",
             format_size(disk->used).text, format_size(disk->capacity).text, remedy.text);
}

struct advice advice_for(const struct instance *instance)
{
    struct advice best = {0};
    struct losses losses = instance->segment.header->losses;
    /* A disk catches most of what memory misses, so memory's shadows do not say what that costs. */
    bool shadows_know_bytes =
        shadows_have_estimates(&instance->segment.ranking) && !instance->has_disk;
    double lost = 0;
    if (losses.all_bytes >= BYTES_TO_TELL) {
        lost = consider_too_large(&best, instance, &losses) + consider_tunnels(&best, &losses);
        if (!shadows_know_bytes)
            consider_evicted(&best, instance, &losses,
                             1 - lost - share_of(&losses, (double)losses.saved_bytes));
    }
    consider_abandoned(&best, &losses);
    if (shadows_know_bytes)
        consider_what_ifs(&best, instance, 1 - lost);
    if (!best.setting)
        consider_hits(&best, instance);
    consider_disk_index(&best, instance);
    return best;
}
