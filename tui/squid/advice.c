/* What to say of the directives that are not carried over. */
#include <string.h>

#include "shm/text/words.h"
#include "tui/squid/state.h"

static const struct {
    const char *names; /* one that ends in '_' stands for all that start so */
    const char *advice;
} table[] = {
    {"coredump_dir pid_filename cache_swap_low cache_swap_high memory_pools max_filedescriptors "
     "max_filedesc hierarchy_stoplist dns_v4_first "
     "ipcache_ fqdncache_size pinger_ netdb_ half_closed_clients authenticate_",
     "not needed"},
    {"cache_log debug_options cache_store_log",
     "not needed: messages go to standard error, and from there to the journal"},
    {"logfile_rotate", "not needed: the package rotates the log with logrotate"},
    {"logformat", "not carried over: see access_log_format in [server]"},
    {"cache_effective_user cache_effective_group",
     "not carried over: the package has its own user; see user in [server]"},
    {"workers", "not carried over: there is one worker for each CPU; see workers in [server]"},
    {"cache_replacement_policy memory_replacement_policy",
     "not carried over: see policy in [cache]"},
    {"maximum_object_size minimum_object_size",
     "not carried over: the disk keeps objects of up to three quarters of disk_size"},
    {"forwarded_for via request_header_ reply_header_ header_",
     "not carried over: see forwarded and anonymous in [server]"},
    {"collapsed_forwarding", "not needed: clients always share a fetch"},
    {"quick_abort_ range_offset_limit", "not carried over: see finish in [rule]"},
    {"store_id_", "not carried over: see key in [rule]"},
    {"always_direct never_direct cache_peer_ prefer_direct nonhierarchical_direct",
     "not carried over: see parent and parent_except in [server]"},
    {"ssl_ sslproxy_ sslcrtd_ tls_",
     "not carried over: HTTPS is tunnelled; to inspect some hosts, see cachectl-https(7)"},
    {"icap_ ecap_ adaptation_ url_rewrite_ redirect_ external_acl_type",
     "not carried over: cachectl calls no helpers, and has no ICAP or eCAP"},
    {"delay_ client_delay_", "not carried over: cachectl does not limit bandwidth"},
    {"icp_ htcp_ digest_",
     "not carried over: to share objects with other caches, see cachectl-cluster(7)"},
    {"snmp_ cachemgr_passwd", "not carried over: see metrics in [server], and \"cachectl stats\""},
    {"deny_info error_ err_ cache_mgr visible_hostname unique_hostname "
     "httpd_suppress_version_string",
     "not carried over: cachectl's error pages and its name are fixed"},
    {"ftp_", "not carried over: cachectl fetches only http and https URLs"},
};

static const char *advice_for(const char *name)
{
    for (size_t i = 0; i < sizeof table / sizeof *table; i++) {
        if (is_among(name, table[i].names))
            return table[i].advice;
        for (const char *end = name; (end = strchr(end, '_')); end++)
            if (is_among(scratch_printf("%.*s", (int)(end + 1 - name), name), table[i].names))
                return table[i].advice;
    }
    return NULL;
}

static const char *advice_for_unknown(const char *name)
{
    static const char *const common[] = {"http_access", "http_port",  "cache_mem",
                                         "cache_dir",   "cache_peer", "refresh_pattern",
                                         "access_log",  "auth_param", "include"};
    struct suggestion suggestion = {.typed = name};
    for (size_t i = 0; i < sizeof common / sizeof *common; i++)
        suggestion_consider(&suggestion, common[i]);
    return suggestion.best ? scratch_printf("not carried over; did you mean %s?", suggestion.best)
                           : "not carried over: cachectl has no such setting";
}

bool import_note_the_rest(struct import *import)
{
    bool is_squid = false;
    for (size_t i = 0; i < import->file.lines.count; i++) {
        struct squid_line *line = import->file.lines.items[i];
        /* Other programs have these words too, and cachectl.conf has "access_log = ...". */
        bool is_ambiguous = is_among(line->name, "if else endif include access_log workers") ||
                            *squid_word(line, 0) == '=';
        const char *advice = line->is_taken ? NULL : advice_for(line->name);
        is_squid |= !is_ambiguous && (line->is_taken || advice);
        if (!line->is_taken && !is_among(line->name, "if else endif include"))
            squid_add_note(line, advice ? advice : advice_for_unknown(line->name));
    }
    return is_squid;
}
