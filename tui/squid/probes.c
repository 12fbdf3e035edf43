/* Makes the probes, and tries patterns and lists on them as the server would. */
#include "tui/squid/probes.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <ctype.h>
#include <pcre2.h>
#include <stdlib.h>
#include <string.h>

#include "shm/base/array.h"
#include "shm/text/list_entry.h"

/* These are unlikely to be matched by anything but a pattern for every URL. */
#define UNLISTED_LABEL "qzv"
#define UNLISTED_HOST UNLISTED_LABEL ".xjk"
#define UNLISTED_PATH "/" UNLISTED_LABEL

enum {
    COMBINATIONS_MAX = 256, /* of a host and a path; a long list of patterns is slow to try */
    JIT_LENGTH_MIN = 1000,
};

struct probe {
    enum probe_kind kind;
    const char *host, *url;
};

/* The first ones are those for the unlisted site, in the order of their kinds. */
static struct probe probes[PROBES_MAX];
static size_t probe_count;

static void add_probe(enum probe_kind kind, const char *authority, const char *path)
{
    if (probe_count == PROBES_MAX)
        return;
    const char *url =
        scratch_printf("%s://%s%s", kind == PROBE_TUNNEL ? "https" : "http", authority, path);
    for (size_t i = 0; i < probe_count; i++)
        if (strcmp(probes[i].url, url) == 0)
            return;
    const char *end = *authority == '[' ? strchr(authority, ']') + 1 : strchrnul(authority, ':');
    ARRAY_APPEND(probes, probe_count) =
        (struct probe){kind, scratch_printf("%.*s", (int)(end - authority), authority), url};
}

/* Completes a part of HOST[:PORT], and writes it as a rule sees it. NULL if it is no such part. */
static const char *complete_authority(const char *text, size_t length)
{
    char *host = scratch_printf("%s%.*s", *text == '.' || *text == ':' ? UNLISTED_LABEL : "",
                                (int)length, text);
    for (char *at = host; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    const char *port = *host == '[' ? NULL : strchr(host, ':');
    if (port)
        host[port++ - host] = '\0';
    if (*host && host[strlen(host) - 1] == '.')
        host = scratch_printf("%s" UNLISTED_LABEL, host);
    if (!list_entry_is_valid(host))
        return NULL;
    bool has_port = port && *port && !port[strspn(port, "0123456789")] && !is_among(port, "80 443");
    return has_port ? scratch_printf("%s:%s", host, port) : host;
}

/* A start of URLs, for paths to be added to. */
struct prefix {
    const char *authority, *path;
};

struct prefixes ARRAY_OF(struct prefix);

static void add_site(struct prefixes *prefixes, const char *text)
{
    const char *path = strchrnul(text, '/');
    const char *authority = complete_authority(text, (size_t)(path - text));
    if (!authority)
        return;
    add_probe(PROBE_PLAIN, authority, *path ? path : UNLISTED_PATH);
    add_probe(PROBE_TUNNEL, authority, "/");
    APPEND(prefixes, {authority, path});
}

static void add_path(struct strings *paths, const char *text)
{
    APPEND(paths, *text == '/' ? text : scratch_printf(UNLISTED_PATH "%s", text));
    add_probe(PROBE_PLAIN, UNLISTED_HOST, paths->items[paths->count - 1]);
}

void probes_make(const struct examples *examples)
{
    struct prefixes prefixes = {0};
    struct strings paths = {0};
    probe_count = 0;
    add_site(&prefixes, UNLISTED_HOST);
    for (size_t i = 0; i < examples->hosts.count; i++)
        add_site(&prefixes, examples->hosts.items[i]);
    for (size_t i = 0; i < examples->urls.count; i++) {
        const char *scheme_end = strstr(examples->urls.items[i], "://");
        add_site(&prefixes, scheme_end ? scheme_end + 3 : examples->urls.items[i]);
        if (!scheme_end)
            add_path(&paths, examples->urls.items[i]);
    }
    for (size_t i = 0; i < examples->paths.count; i++)
        add_path(&paths, examples->paths.items[i]);
    for (size_t i = 0; i < prefixes.count * paths.count && i < COMBINATIONS_MAX; i++) {
        struct prefix prefix = prefixes.items[i / paths.count];
        add_probe(PROBE_PLAIN, prefix.authority,
                  scratch_printf("%s%s", prefix.path, paths.items[i % paths.count]));
    }
}

static void put(struct probe_set *set, size_t index, bool is_held)
{
    set->bits[index / 64] |= (uint64_t)is_held << index % 64;
}

static bool holds(const struct probe_set *set, size_t index)
{
    return set->bits[index / 64] >> index % 64 & 1;
}

struct probe_set probes_of_kind(enum probe_kind kind)
{
    struct probe_set set = {0};
    for (size_t i = 0; i < probe_count; i++)
        put(&set, i, probes[i].kind == kind);
    return set;
}

static void put_matches(struct probe_set *set, const char *pattern)
{
    int error;
    PCRE2_SIZE offset;
    const void *text = pattern;
    pcre2_code *code =
        pcre2_compile(text, PCRE2_ZERO_TERMINATED, PCRE2_ANCHORED, &error, &offset, NULL);
    if (!code) /* Such a pattern is too large for urls_fit(), and is never written. */
        return;
    if (strlen(pattern) >= JIT_LENGTH_MIN)
        pcre2_jit_compile(code, PCRE2_JIT_COMPLETE);
    pcre2_match_data *match = pcre2_match_data_create_from_pattern(code, NULL);
    for (size_t i = 0; i < probe_count; i++) {
        const void *url = probes[i].url;
        put(set, i, pcre2_match(code, url, PCRE2_ZERO_TERMINATED, 0, 0, match, NULL) >= 0);
    }
    pcre2_match_data_free(match);
    pcre2_code_free(code);
}

struct probe_set probes_matching(struct strings patterns)
{
    struct probe_set set = {0};
    for (size_t i = 0; i < patterns.count; i++)
        put_matches(&set, patterns.items[i]);
    return set;
}

static int compare_texts(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

struct probe_set probes_listed(struct strings domains)
{
    struct probe_set set = {0};
    size_t size = sizeof *domains.items;
    void *sorted =
        memcpy(scratch_allocate(domains.count * size), domains.items, domains.count * size);
    qsort(sorted, domains.count, size, compare_texts);
    for (size_t i = 0; i < probe_count; i++) {
        put(&set, i, bsearch(&probes[i].host, sorted, domains.count, size, compare_texts));
        for (const char *suffix = scratch_printf(".%s", probes[i].host); suffix;
             suffix = strchr(suffix + 1, '.'))
            put(&set, i, bsearch(&suffix, sorted, domains.count, size, compare_texts));
    }
    return set;
}

struct probe_set probes_common(struct probe_set a, struct probe_set b)
{
    for (size_t i = 0; i < PROBES_MAX / 64; i++)
        a.bits[i] &= b.bits[i];
    return a;
}

struct probe_set probes_joined(struct probe_set a, struct probe_set b)
{
    for (size_t i = 0; i < PROBES_MAX / 64; i++)
        a.bits[i] |= b.bits[i];
    return a;
}

struct probe_set probes_not(struct probe_set set)
{
    for (size_t i = 0; i < PROBES_MAX / 64; i++)
        set.bits[i] = ~set.bits[i];
    return set;
}

bool probes_hold_unlisted(struct probe_set set, enum probe_kind kind)
{
    return holds(&set, kind);
}

const char *probes_first(struct probe_set set)
{
    for (size_t i = 0; i < probe_count; i++)
        if (holds(&set, i))
            return probes[i].url;
    return NULL;
}
