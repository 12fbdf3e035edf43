/* http_access, passwords, and whatever else can refuse a request. */
#include <string.h>

#include "tui/squid/blocks.h"
#include "tui/squid/losses.h"

enum {
    DIGEST_MIN = 22,
};

/* Directives that can refuse a request in ways that we cannot. */
static const struct {
    const char *names;
    size_t first_acl;         /* among its words */
    const char *switch_words; /* what the word before that must be, or NULL */
    const char *uncertainty;
} filters[] = {
    {"url_rewrite_program redirect_program", SIZE_MAX, NULL,
     "cachectl runs no rewriters, which can block"},
    {"adaptation_access icap_access", 2, "allow", "cachectl has no ICAP or eCAP, which can block"},
    {"ssl_bump", 1, "terminate", "cachectl cannot end a tunnel by its handshake"},
    {"reply_body_max_size request_body_max_size", 2, NULL, "cachectl does not limit bodies"},
    {"follow_x_forwarded_for", 1, "allow", "cachectl judges a client only by its own address"},
};

static void add_filters(struct import *import, struct access_list *list)
{
    for (size_t i = 0; i < sizeof filters / sizeof *filters; i++) {
        struct squid_lines lines = import_take(import, filters[i].names, true);
        for (size_t j = 0; j < lines.count; j++) {
            struct squid_line *line = lines.items[j];
            bool is_on =
                filters[i].switch_words
                    ? is_among(squid_word(line, filters[i].first_acl - 1), filters[i].switch_words)
                    : !is_among(squid_word(line, 0), "none 0");
            if (is_on)
                access_list_add(list, &import->acls, line, false, filters[i].first_acl,
                                filters[i].uncertainty);
            else
                line->is_taken = false;
        }
    }
    APPEND(list, {NULL, true});
}

static struct squid_line *find_bump(const struct squid_file *file)
{
    for (size_t i = 0; i < file->lines.count; i++) {
        struct squid_line *line = file->lines.items[i];
        if (is_among(line->name, "ssl_bump") &&
            is_among(squid_word(line, 0), "bump stare server-first client-first allow"))
            return line;
    }
    return NULL;
}

static void read_lists(struct import *import, struct squid_access *access)
{
    static const char *const names[LIST_FILTERS] = {
        "http_access", "adapted_http_access http_access2", "miss_access", "http_reply_access"};
    for (size_t id = 0; id < LIST_FILTERS; id++) {
        struct squid_lines lines = import_take(import, names[id], true);
        for (size_t i = 0; i < lines.count; i++) {
            struct squid_line *line = lines.items[i];
            access_list_add_line(&access->lists[id], &import->acls, line, 0);
            if (is_among(squid_word(line, 0), "allow") && strings_have(line->words, "manager"))
                squid_add_note(
                    line, "not carried over: there is no cache manager; use \"cachectl stats\"");
        }
        access_list_finish(&access->lists[id], id != LIST_REQUESTS);
    }
    add_filters(import, &access->lists[LIST_FILTERS]);
}

static bool is_usable_hash(char *hash)
{
    const char *scheme =
        *hash == '$' ? scratch_printf("%.*s", (int)strcspn(hash + 1, "$"), hash + 1) : "";
    return is_among(scheme, "1 apr1 2a 2b 2y 5 6 7 y gy") &&
           strlen(strrchr(hash, '$') + 1) >= DIGEST_MIN;
}

/* Returns NULL, or why the server would refuse the file. */
static const char *check_password_file(const char *path)
{
    struct strings entries = {0};
    struct strings names = {0};
    const char *error = squid_read_list(path, &entries);
    if (error)
        return scratch_printf("cannot read %s: %s; copy it here and import again", path, error);
    for (size_t i = 0; i < entries.count; i++) {
        char *rest = scratch_printf("%s", entries.items[i]);
        const char *name = strsep(&rest, ":");
        if (!rest || !*name)
            return scratch_printf("%s has a line that is not NAME:HASH; mend it and import again",
                                  path);
        if (!is_usable_hash(strsep(&rest, ":")))
            return scratch_printf("the password of \"%.80s\" has too weak a hash; set it with "
                                  "htpasswd -B and import again",
                                  name);
        for (size_t j = 0; j < names.count; j++)
            if (strcmp(names.items[j], name) == 0)
                return scratch_printf("\"%.80s\" is in %s twice; keep one and import again", name,
                                      path);
        APPEND(&names, name);
    }
    return NULL;
}

struct passwords {
    struct squid_line *line; /* that names the helper */
    const char *path;        /* as it is to be written, or NULL */
    bool is_usable;
};

static struct passwords read_passwords(struct import *import)
{
    struct passwords passwords = {0};
    struct squid_lines lines = import_take(import, "auth_param", false);
    for (size_t i = 0; i < lines.count; i++) {
        struct squid_line *line = lines.items[i];
        if (!is_among(squid_word(line, 1), "program")) {
            squid_add_note(line, "not needed: cachectl checks passwords itself");
        } else if (!is_among(squid_word(line, 0), "basic") ||
                   !strstr(squid_word(line, 2), "ncsa_auth") || line->words.count != 4) {
            squid_add_note(line, "not carried over: cachectl reads passwords only from an htpasswd "
                                 "file, as basic_ncsa_auth does; see users in [access]");
            passwords.line = passwords.line ? passwords.line : line;
        } else {
            const char *path =
                squid_locate(&import->file, line, squid_unquote(squid_word(line, 3)));
            const char *fault =
                output_path(path) ? check_password_file(path) : "give the file a plainer name";
            passwords = (struct passwords){line, output_path(path), !fault};
            if (fault)
                squid_add_note(line, scratch_printf("not carried over: %s", fault));
        }
    }
    return passwords;
}

/* What was not read may have added to any list, and to any ACL. */
static void mind_unread_files(const struct import *import, struct policy *policy)
{
    for (size_t i = 0; i < import->file.lines.count; i++) {
        struct squid_line *line = import->file.lines.items[i];
        if (line->unread == UNREAD_FILE)
            policy_shut_out(policy, (struct ranges){0}, line,
                            "what was not read may deny them something");
        else if (line->unread == UNREAD_FOLDER)
            policy_shut_out(policy, ranges_of_addresses("127.0.0.0/8 ::1"), line,
                            "what was not read may deny them something");
    }
}

static void write_left_out(struct output *output, struct policy *policy)
{
    for (size_t i = 0; i < policy->left_out.count; i++) {
        struct left_out *left_out = &policy->left_out.items[i];
        ranges_settle(&left_out->clients);
        output_comment(output, PART_ACCESS,
                       scratch_printf("These clients are left out: %s.", left_out->reason));
        if (left_out->line)
            output_comment(output, PART_ACCESS,
                           scratch_printf("See %s", squid_quote(left_out->line)));
        output_comment(output, PART_ACCESS,
                       "Adding them to allow may give them more than Squid did.");
        output_list(output, PART_ACCESS, "#allow", ranges_as_networks(left_out->clients));
        squid_add_note(left_out->line,
                       scratch_printf("some clients are left out: %s; see \"#allow\" in the output",
                                      left_out->reason));
    }
}

static void write_policy(struct output *output, struct policy *policy)
{
    output_list(output, PART_ACCESS, "allow", ranges_as_networks(policy->clients));
    write_left_out(output, policy);
    if (policy->clients.count + policy->left_out.count == 0) {
        output_comment(output, PART_ACCESS,
                       "No http_access line that could be carried over allows anything.");
    } else {
        output_list(output, PART_ACCESS, "ports", ranges_as_ports(policy->ports[REQUEST_PLAIN]));
        output_list(output, PART_ACCESS, "connect_ports",
                    ranges_as_ports(policy->ports[REQUEST_CONNECT]));
    }
    output_list(output, PART_ACCESS, "purge", ranges_as_networks(policy->purgers));
    struct ranges local_clients =
        ranges_common(policy->clients, ranges_of_addresses("127.0.0.0/8 ::1"));
    if (!ranges_cover(policy->loopback_users, local_clients))
        output_list(output, PART_ACCESS, "loopback", ranges_as_networks(policy->loopback_users));
}

static void write_intercepts(struct import *import, bool needs_password)
{
    if (import->intercept_addresses.count > 0)
        output_list(&import->output, PART_SERVER, needs_password ? "#intercept" : "intercept",
                    import->intercept_addresses);
    for (size_t i = 0; needs_password && i < import->intercepts.count; i++)
        squid_add_note(
            import->intercepts.items[i],
            "commented out: intercepted clients cannot be asked for the password that others need");
    if (import->intercept_addresses.count > 0 && !needs_password && import->only_other_ports) {
        output_set(&import->output, PART_SERVER, "listen", "off");
        import->only_other_ports = NULL;
    }
}

void import_access(struct import *import)
{
    struct passwords passwords = read_passwords(import);
    struct squid_access access = {&import->acls, .can_check_passwords = passwords.is_usable,
                                  .bump = find_bump(&import->file)};
    read_lists(import, &access);
    struct squid_line *first = access.lists[LIST_REQUESTS].items[0].line;
    struct policy policy = policy_make(&access);
    if (policy.needs_password && !passwords.is_usable)
        policy_shut_out(
            &policy, (struct ranges){0}, passwords.line ? passwords.line : first,
            "they need a password, and there is no password file that cachectl can use");
    write_intercepts(import, policy.needs_password);
    if (import->only_other_ports)
        policy_shut_out(&policy, (struct ranges){0}, import->only_other_ports,
                        "none of Squid's ports was that of an ordinary proxy");
    mind_unread_files(import, &policy);
    blocks_write(import, &policy, first);
    write_policy(&import->output, &policy);
    import->output.warnings = losses_find(&access, &policy);
    if (passwords.path)
        output_set(&import->output, PART_ACCESS,
                   policy.needs_password && passwords.is_usable ? "users" : "#users",
                   passwords.path);
    if (passwords.is_usable && !policy.needs_password)
        squid_add_note(passwords.line,
                       "commented out: the clients that are let in needed no password");
}
