/* Sizes, logs, timeouts and other settings that stand alone. */
#include <arpa/inet.h>
#include <inttypes.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "shm/segment/segment.h"
#include "shm/text/units.h"
#include "tui/squid/state.h"

#define DISK_FOLDER "/var/cache/cachectl"
#define LOG_FOLDER "/var/log/cachectl"
#define STATE_FOLDER "/var/lib/cachectl"
#define DISK_MEGABYTES_MAX (UINT64_C(1) << 30)
#define TIME_MAX_MS (UINT64_C(3650) * 86400 * 1000)

struct unit {
    const char *names;
    uint64_t size;
};

/* In the largest unit that holds it whole. The units rise, and a nameless one ends them. */
static const char *in_units(uint64_t value, const struct unit *unit)
{
    while (value > 0 && unit[1].names && value % unit[1].size == 0)
        unit++;
    return scratch_printf("%" PRIu64 "%s", value / unit->size, unit->names);
}

static const char *size_text(uint64_t bytes)
{
    static const struct unit units[] = {
        {"", 1}, {"K", 1 << 10}, {"M", 1 << 20}, {"G", 1 << 30}, {0}};
    return in_units(bytes, units);
}

static const char *time_text(uint64_t milliseconds)
{
    static const struct unit units[] = {{"ms", 1},      {"s", 1000},     {"m", 60000},
                                        {"h", 3600000}, {"d", 86400000}, {0}};
    return in_units(milliseconds, units);
}

static bool read_size(struct squid_line *line, uint64_t *bytes)
{
    const char *unit = squid_word(line, 1);
    if (parse_size(
            scratch_printf("%s%s", squid_word(line, 0), is_among(unit, "byte bytes") ? "" : unit),
            bytes) &&
        *bytes <= INT64_MAX)
        return true;
    squid_add_note(line, "not carried over: expected a size such as 256 MB");
    return false;
}

static bool read_time(struct squid_line *line, uint64_t *milliseconds)
{
    static const char *const units[][2] = {{"millisecond milliseconds", "ms"},
                                           {"second seconds", "s"},
                                           {"minute minutes", "m"},
                                           {"hour hours", "h"},
                                           {"day days", "d"},
                                           {"week weeks", "d"}};
    for (size_t i = 0; i < sizeof units / sizeof *units; i++) {
        if (!is_among(squid_word(line, 1), units[i][0]) ||
            !parse_duration(scratch_printf("%s%s", squid_word(line, 0), units[i][1]),
                            milliseconds) ||
            *milliseconds > TIME_MAX_MS / 7 || *milliseconds < 10)
            continue;
        *milliseconds *= is_among(squid_word(line, 1), "week weeks") ? 7 : 1;
        return true;
    }
    squid_add_note(
        line, "not carried over: expected a time such as 30 seconds, above zero and up to a year");
    return false;
}

/* Could this user write it, or make it? */
static bool is_writable(const char *path, bool is_folder)
{
    struct stat status;
    if (stat(path, &status) == 0)
        return S_ISDIR(status.st_mode) == is_folder && access(path, W_OK) == 0;
    char *folder = scratch_printf("%s/.", dirname(scratch_printf("%s", path)));
    return path[strlen(path) - 1] != '/' && access(folder, W_OK | X_OK) == 0;
}

static void import_memory(struct import *import)
{
    uint64_t bytes;
    struct squid_lines lines = import_take(import, "cache_mem", false);
    for (size_t i = 0; i < lines.count; i++) {
        if (!read_size(lines.items[i], &bytes))
            continue;
        uint64_t size = bytes < CACHE_SIZE_MIN   ? CACHE_SIZE_MIN
                        : bytes > CACHE_SIZE_MAX ? CACHE_SIZE_MAX
                                                 : bytes;
        if (size != bytes)
            squid_add_note(lines.items[i], scratch_printf("the nearest that cachectl takes is %s",
                                                          size_text(size)));
        output_set(&import->output, PART_CACHE, "size", size_text(size));
    }
    lines = import_take(import, "maximum_object_size_in_memory", false);
    for (size_t i = 0; i < lines.count; i++)
        if (read_size(lines.items[i], &bytes))
            output_set(&import->output, PART_CACHE, "max_object", size_text(bytes));
}

void import_storage(struct import *import)
{
    import_memory(import);
    uint64_t total = 0;
    bool is_usable = is_writable(DISK_FOLDER, true);
    struct squid_lines lines = import_take(import, "cache_dir", false);
    for (size_t i = 0; i < lines.count; i++) {
        uint64_t megabytes;
        if (!parse_count(squid_word(lines.items[i], 2), &megabytes) || megabytes == 0 ||
            megabytes > DISK_MEGABYTES_MAX - total) {
            squid_add_note(lines.items[i], "not carried over: expected TYPE FOLDER MEGABYTES");
            continue;
        }
        total += megabytes;
        squid_add_note(lines.items[i],
                       is_usable ? "its size is carried over, but not its objects: the disk "
                                   "cache starts empty in " DISK_FOLDER
                                 : "disk is commented out, since " DISK_FOLDER
                                   " cannot be written; make that folder or name a new one");
    }
    if (total == 0)
        return;
    output_set(&import->output, PART_CACHE, is_usable ? "disk" : "#disk", DISK_FOLDER);
    output_set(&import->output, PART_CACHE, "disk_size", size_text(total << 20));
}

/* The result replaces the installed file, which sets this. The service makes the folder. */
void import_state(struct import *import)
{
    bool is_there = access(STATE_FOLDER, W_OK) == 0;
    output_comment(&import->output, PART_SERVER,
                   "Where the savings and the HTTPS authority are kept.");
    output_set(&import->output, PART_SERVER, is_there ? "state" : "#state", STATE_FOLDER);
}

/* Returns NULL for a log that is no file. */
static const char *log_path(struct squid_line *line)
{
    const char *place = squid_unquote(squid_word(line, 0));
    const char *path = after_prefix(place, "daemon:") || after_prefix(place, "stdio:")
                           ? strchr(place, ':') + 1
                           : place;
    if (is_among(path, "/dev/stdout /dev/stderr /proc/self/fd/1"))
        return "-";
    if (*path != '/' || !output_path(path) || strstr(path, "${"))
        return NULL;
    /* Squid's own folder belongs to its user, and its files are rotated on its behalf. */
    if (strstr(path, "/log/squid") || strstr(path, "/squid/var/"))
        return scratch_printf(LOG_FOLDER "%s", strrchr(path, '/'));
    return path;
}

/* Returns false if it had to be commented out. */
static bool write_log_path(struct output *output, const char *path)
{
    bool is_usable = strcmp(path, "-") == 0 || is_writable(path, false);
    if (!is_usable)
        output_comment(output, PART_SERVER,
                       "This log cannot be written yet: make its folder first.");
    output_set(output, PART_SERVER, is_usable ? "access_log" : "#access_log", output_path(path));
    return is_usable;
}

static void write_log(struct output *output, struct squid_line *line, const char *path)
{
    bool is_usable = write_log_path(output, path);
    if (!is_usable)
        squid_add_note(
            line, scratch_printf("commented out, since %s cannot be written; make its folder first",
                                 path));
    if (*path == '/' && !after_prefix(path, LOG_FOLDER "/"))
        squid_add_note(line, "the packaged service may write logs only in " LOG_FOLDER);
    else if (*path == '/' && is_usable && !strstr(squid_word(line, 0), path))
        squid_add_note(line, scratch_printf("the log is now %s", path));
}

static void write_log_format(struct output *output, struct squid_line *line)
{
    for (size_t i = 1; i < line->words.count; i++) {
        const char *named = after_prefix(line->words.items[i], "logformat=");
        const char *format = named ? named : line->words.items[i];
        if (is_among(format, "combined common"))
            output_set(output, PART_SERVER, "access_log_format", "combined");
        if (is_among(format, "common"))
            squid_add_note(line, "the format is now combined, which adds two fields");
        else if (!is_among(format, "squid combined all"))
            squid_add_note(
                line,
                scratch_printf(
                    "%s is not carried over: every request is logged, as squid, combined or json",
                    format));
    }
}

void import_log(struct import *import)
{
    struct squid_lines lines = import_take(import, "access_log cache_access_log", false);
    bool has_log = false;
    if (lines.count == 0) /* Squid logs unless it is told not to */
        write_log_path(&import->output, LOG_FOLDER "/access.log");
    for (size_t i = 0; i < lines.count; i++) {
        struct squid_line *line = lines.items[i];
        const char *path = log_path(line);
        if (is_among(squid_word(line, 0), "none /dev/null stdio:/dev/null")) {
            if (line->words.count > 1 && !is_among(squid_word(line, 1), "all"))
                squid_add_note(line, "not carried over: cachectl logs every request or none");
        } else if (!path || has_log) {
            squid_add_note(
                line,
                "not carried over: cachectl has one access log, in a file or on standard output");
        } else {
            has_log = true;
            write_log(&import->output, line, path);
            write_log_format(&import->output, line);
        }
    }
}

static void import_timeouts(struct import *import)
{
    static const struct {
        const char *names;
        enum output_part part;
        const char *key;
    } timeouts[] = {
        {"connect_timeout", PART_SERVER, "connect_timeout"},
        {"read_timeout", PART_SERVER, "origin_timeout"},
        {"read_timeout", PART_SERVER, "tunnel_timeout"},
        {"request_timeout", PART_SERVER, "client_timeout"},
        {"client_idle_pconn_timeout persistent_request_timeout", PART_SERVER, "idle_timeout"},
        {"shutdown_lifetime", PART_SERVER, "drain_timeout"},
        {"max_stale", PART_CACHE, "stale_grace"},
    };
    for (size_t i = 0; i < sizeof timeouts / sizeof *timeouts; i++) {
        struct squid_lines lines = import_take(import, timeouts[i].names, false);
        uint64_t milliseconds;
        for (size_t j = 0; j < lines.count; j++)
            if (read_time(lines.items[j], &milliseconds))
                output_set(&import->output, timeouts[i].part, timeouts[i].key,
                           time_text(milliseconds));
    }
}

static void import_name_servers(struct import *import)
{
    struct strings servers = {0};
    struct squid_lines lines = import_take(import, "dns_nameservers", false);
    for (size_t i = 0; i < lines.count; i++) {
        for (size_t j = 0; j < lines.items[i]->words.count; j++) {
            const char *server = lines.items[i]->words.items[j];
            struct in6_addr address;
            if (inet_pton(strchr(server, ':') ? AF_INET6 : AF_INET, server, &address) == 1)
                APPEND(&servers, server);
            else
                squid_add_note(lines.items[i],
                               scratch_printf("%s is left out: it is not an address", server));
        }
    }
    if (servers.count > 0)
        output_list(&import->output, PART_SERVER, "dns", servers);
}

void import_simple_settings(struct import *import)
{
    import_timeouts(import);
    import_name_servers(import);
    struct squid_lines lines = import_take(import, "offline_mode", false);
    for (size_t i = 0; i < lines.count; i++) {
        bool is_on = is_among(squid_word(lines.items[i], 0), "on");
        output_set(&import->output, PART_CACHE, "offline", is_on ? "yes" : "no");
        if (is_on)
            squid_add_note(lines.items[i],
                           "unlike Squid, cachectl fetches nothing while offline: what "
                           "is not stored gets 504");
    }
    lines = import_take(import, "client_ip_max_connections", false);
    for (size_t i = 0; i < lines.count; i++) {
        uint64_t count;
        if (parse_count(squid_word(lines.items[i], 0), &count) && count > 0 && count <= 10000000)
            output_set(&import->output, PART_SERVER, "client_connections",
                       scratch_printf("%" PRIu64, count));
        else
            lines.items[i]->is_taken = false;
    }
}
