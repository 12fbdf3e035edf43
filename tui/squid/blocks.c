/* Writes the policy's limits on URLs as blocking rules and lists. */
#include "tui/squid/blocks.h"

static struct url_set *urls_matching(const char *name, const char *pattern)
{
    struct url_list *list = scratch_allocate(sizeof *list);
    list->name = name;
    APPEND(&list->items[FORM_WHOLE], pattern);
    return urls_listed(list);
}

/* A rule cannot see the method, but a CONNECT always looks like https://HOST/. Any request that
 * looks so gets no more than a tunnel would, so long as its port is open to tunnels. */
static struct url_set *tunnel_urls(const struct policy *policy, struct squid_line *line)
{
    struct ranges ports = policy->ports[REQUEST_CONNECT];
    struct ranges https = ranges_of_ports("443");
    if (ports.count > 0 && ranges_cover(ports, policy->ports[REQUEST_PLAIN]))
        return urls_matching("tunnels", "https://[^/]*/$");
    if (!ranges_cover(https, ports))
        squid_add_note(line, "this now limits CONNECT too, except to port 443");
    return ranges_cover(ports, https) ? urls_matching("tunnels", "https://[^/:]*/$") : no_urls;
}

static bool spares_tunnels(const struct url_set *urls)
{
    if (urls->kind == URLS_AND)
        return spares_tunnels(urls->left) || spares_tunnels(urls->right);
    return urls->list && urls->list->items[FORM_PATH].count > 0 && !urls->list->has_root_path;
}

static struct url_set *urls_to_block(const struct policy *policy,
                                     const struct restriction *restriction)
{
    struct url_set *urls = restriction->urls;
    if (!restriction->is_for[REQUEST_PLAIN])
        return urls_and(urls, urls_matching("https", "https:"));
    if (restriction->is_for[REQUEST_CONNECT] || spares_tunnels(urls))
        return urls;
    return urls_and(urls, urls_not(tunnel_urls(policy, urls->line)));
}

static bool is_redundant(const struct policy *policy, size_t index)
{
    const struct restriction *own = &policy->restrictions.items[index];
    for (size_t i = 0; i < policy->restrictions.count; i++) {
        const struct restriction *other = &policy->restrictions.items[i];
        if (i != index && other->is_for[REQUEST_PLAIN] && other->is_for[REQUEST_CONNECT] &&
            urls_within(own->urls, other->urls) &&
            (!urls_within(other->urls, own->urls) || i < index))
            return true;
    }
    return false;
}

/* Returns the file, if the set is one that [access] blocklist or allowlist can stand for. */
static const char *plain_list_file(const struct url_set *urls)
{
    const struct url_list *list = urls->list;
    return list && urls->has_long_list && list->suits_blocklist && list->files.count == 1 &&
                   list->inlined.count == 0
               ? output_path(list->files.items[0])
               : NULL;
}

/* Returns false if the set is no plain list, or if its key is taken. */
static bool write_access_list(struct output *output, const struct url_set *urls)
{
    bool is_allow_list = urls->kind == URLS_NOT;
    const char *key = is_allow_list ? "allowlist" : "blocklist";
    const char *file = plain_list_file(is_allow_list ? urls->left : urls);
    if (!file || output_has(output, PART_ACCESS, key))
        return false;
    output_set(output, PART_ACCESS, key, file);
    return true;
}

/* For patterns of the only sites allowed that are too many to negate. They must be the last block,
 * since their rules match what is allowed. */
static bool write_allowed_patterns(struct output *output, const struct url_set *unlisted)
{
    squid_add_note(unlisted->line,
                   "this list is so long that its sites get rules of their own, and "
                   "later rules do not apply to them");
    return output_rules(output, PART_BLOCKS, unlisted->left, unlisted->line,
                        output->has_bypasses ? "bypass = yes" : "block = no") &&
           output_rule(output, PART_BLOCKS, "the-rest", unlisted->line, ".", "block = yes");
}

static void write_blocks(struct output *output, struct policy *policy)
{
    static const char too_large[] = "its patterns are too large for rules; use dstdomain";
    const struct url_set *last = NULL;
    for (size_t i = 0; i < policy->restrictions.count; i++) {
        if (is_redundant(policy, i))
            continue;
        struct url_set *urls = policy->restrictions.items[i].urls;
        struct url_set *blocked = urls_to_block(policy, &policy->restrictions.items[i]);
        APPEND(&policy->blocks, {urls_fit(blocked) ? blocked : urls, urls->line});
        if (!last && urls->kind == URLS_NOT && !urls_fit(blocked))
            last = urls;
        else if (!write_access_list(output, blocked) &&
                 !output_rules(output, PART_BLOCKS, blocked, urls->line, "block = yes"))
            policy_shut_out(policy, (struct ranges){0}, urls->line, too_large);
    }
    if (last && !write_allowed_patterns(output, last))
        policy_shut_out(policy, (struct ranges){0}, last->line, too_large);
}

/* Verdicts take every request but CONNECT to be for an http URL. That is safe for https ones only
 * if no ACL tells them apart, or if they get nothing that a tunnel would not. */
static void block_untunnelled_https(struct import *import, struct policy *policy,
                                    struct squid_line *line)
{
    bool differs = false;
    for (size_t i = 0; i < import->acls.all.count; i++) {
        const struct acl *acl = import->acls.all.items[i];
        differs |= acl->is_used && acl->type == ACL_PROTOCOL &&
                   strings_have(acl->words, "http") != strings_have(acl->words, "https");
    }
    if (!differs || policy->ports[REQUEST_PLAIN].count == 0)
        return;
    struct url_set *urls = urls_and(urls_matching("https-without-connect", "https:"),
                                    urls_not(tunnel_urls(policy, line)));
    output_rules(&import->output, PART_BLOCKS, urls, NULL,
                 "# An acl of the type proto treated these otherwise than http URLs.\nblock = yes");
}

void blocks_write(struct import *import, struct policy *policy, struct squid_line *first)
{
    block_untunnelled_https(import, policy, first);
    write_blocks(&import->output, policy);
}
