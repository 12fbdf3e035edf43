/* Puts the probes through the finished policy and through Squid's lists, and reports the
 * difference. */
#include "tui/squid/losses.h"

#include <string.h>

enum {
    CAUSES_MAX = 5
};

/* What Squid may have allowed of one kind of request. */
struct allowance {
    struct probe_set anywhere;
    struct probe_set served; /* to the policy's clients, on its ports */
    struct squid_line *line; /* the first that allows any, on the usual port if one does */
    bool includes_usual_port;
};

/* From the least to the most. */
enum loss {
    LOSS_NONE,
    LOSS_UNLISTED_SITES,
    LOSS_USUAL_PORT,
    LOSS_ALL,
};

struct finding {
    enum loss loss;
    struct strings causes; /* quoted lines */
};

static void add_group(struct allowance *allowance, const struct squid_access *access,
                      const struct policy *policy, const struct request_group *group)
{
    struct squid_line *line = NULL;
    struct probe_set allowed = probes_of_kind(probe_kind_of(group->kind));
    for (size_t i = 0; i < ACCESS_LISTS; i++)
        allowed = probes_common(allowed, verdict_most_allowed(&access->lists[i], group, &line));
    if (!probes_first(allowed))
        return;
    bool is_usual = ranges_overlap(group->ports, policy_usual_port(group->kind));
    if (!allowance->line || is_usual > allowance->includes_usual_port)
        allowance->line = line;
    allowance->includes_usual_port |= is_usual;
    allowance->anywhere = probes_joined(allowance->anywhere, allowed);
    if (ranges_overlap(group->clients, policy->clients) &&
        ranges_overlap(group->ports, policy->ports[group->kind]))
        allowance->served = probes_joined(allowance->served, allowed);
}

static struct allowance find_allowance(const struct squid_access *access,
                                       const struct policy *policy, enum request_kind kind)
{
    struct allowance allowance = {0};
    for (size_t i = 0; i < policy->client_classes.count; i++)
        for (size_t j = 0; j < policy->port_classes.count; j++)
            add_group(&allowance, access, policy,
                      &(struct request_group){.clients = policy->client_classes.items[i],
                                              .ports = policy->port_classes.items[j],
                                              .kind = kind,
                                              .has_password = true});
    return allowance;
}

static void add_cause(struct strings *causes, const char *cause)
{
    if (causes->count < CAUSES_MAX && !strings_have(*causes, cause))
        APPEND(causes, cause);
}

static void blame(struct strings *causes, const struct squid_line *line)
{
    if (line)
        add_cause(causes, squid_quote(line));
}

static void blame_blocks(struct strings *causes, const struct policy *policy, struct probe_set lost)
{
    for (size_t i = 0; i < policy->blocks.count; i++)
        if (probes_first(probes_common(policy->blocks.items[i].urls->probes, lost)))
            blame(causes, policy->blocks.items[i].line);
}

static struct probe_set find_passed(const struct policy *policy, enum request_kind kind)
{
    struct probe_set passed =
        policy->ports[kind].count > 0 ? probes_of_kind(probe_kind_of(kind)) : no_urls->probes;
    for (size_t i = 0; i < policy->blocks.count; i++)
        passed = probes_common(passed, probes_not(policy->blocks.items[i].urls->probes));
    return passed;
}

static struct finding examine(const struct policy *policy, enum request_kind kind,
                              const struct allowance *allowance)
{
    struct finding finding = {LOSS_NONE};
    struct probe_set passed = find_passed(policy, kind);
    enum probe_kind probe_kind = probe_kind_of(kind);
    if (!probes_first(allowance->anywhere))
        return finding;
    if (policy->ports[kind].count == 0 ||
        (allowance->includes_usual_port &&
         !ranges_overlap(policy->ports[kind], policy_usual_port(kind)))) {
        finding.loss = probes_first(passed) ? LOSS_USUAL_PORT : LOSS_ALL;
        blame(&finding.causes, policy->closed_by[kind]);
        blame(&finding.causes, allowance->line);
    } else if (!probes_first(passed)) {
        finding.loss = LOSS_ALL;
        blame_blocks(&finding.causes, policy, allowance->anywhere);
    } else if (probes_hold_unlisted(allowance->anywhere, probe_kind) &&
               !probes_hold_unlisted(passed, probe_kind)) {
        finding.loss = LOSS_UNLISTED_SITES;
        for (size_t i = 0; i < policy->blocks.count; i++)
            if (probes_hold_unlisted(policy->blocks.items[i].urls->probes, probe_kind))
                blame(&finding.causes, policy->blocks.items[i].line);
    }
    return finding;
}

static void warn(struct strings *warnings, const char *refused, struct strings causes)
{
    APPEND(warnings, scratch_printf("warning: the new file refuses %s%s", refused,
                                    causes.count > 0 ? "; see" : ""));
    for (size_t i = 0; i < causes.count; i++)
        APPEND(warnings, scratch_printf("    %s", causes.items[i]));
}

/* `kind` is PORT_KINDS for a loss of both kinds. */
static void warn_of_finding(struct strings *warnings, size_t kind, struct finding finding)
{
    static const char *const requests[] = {[REQUEST_PLAIN] = "every request for an http URL",
                                           [REQUEST_CONNECT] = "every request for an HTTPS tunnel",
                                           [PORT_KINDS] = "every request"};
    static const char *const usual_ports[] = {[REQUEST_PLAIN] = " on port 80",
                                              [REQUEST_CONNECT] = " on port 443",
                                              [PORT_KINDS] = " on ports 80 and 443"};
    const char *extent = finding.loss == LOSS_USUAL_PORT       ? usual_ports[kind]
                         : finding.loss == LOSS_UNLISTED_SITES ? " that no acl singles out"
                                                               : "";
    if (finding.loss != LOSS_NONE)
        warn(warnings,
             scratch_printf("%s%s, where Squid may have allowed some", requests[kind], extent),
             finding.causes);
}

/* Returns the lines for which any client outside `ignored` was left out. */
static struct strings causes_of_left_out(const struct policy *policy, struct ranges ignored)
{
    struct strings causes = {0};
    for (size_t i = 0; i < policy->left_out.count; i++)
        if (!ranges_cover(ignored, policy->left_out.items[i].clients))
            blame(&causes, policy->left_out.items[i].line);
    return causes;
}

static void warn_of_no_clients(struct strings *warnings, const struct squid_access *access,
                               const struct policy *policy)
{
    struct strings causes = causes_of_left_out(policy, (struct ranges){0});
    const struct access_list *list = &access->lists[LIST_REQUESTS];
    bool has_left_out = policy->left_out.count > 0;
    for (size_t i = 0; !has_left_out && i < list->count; i++)
        if (list->items[i].allows)
            blame(&causes, list->items[i].line);
    if (causes.count == 0)
        blame(&causes, list->items[0].line);
    warn(warnings,
         has_left_out
             ? "every request, since every client is left out"
             : "every request, since no http_access line that can be carried over allows any",
         causes);
}

static void note_wider_blocks(const struct policy *policy, struct probe_set served)
{
    for (size_t i = 0; i < policy->blocks.count; i++) {
        const struct block *block = &policy->blocks.items[i];
        const char *url = probes_first(probes_common(block->urls->probes, served));
        if (url && block->line && block->line->notes.count == 0)
            squid_add_note(block->line,
                           scratch_printf("its rule refuses some requests that Squid may have "
                                          "allowed, such as %s%s",
                                          after_prefix(url, "https:") ? "a tunnel to " : "", url));
    }
}

struct strings losses_find(const struct squid_access *access, const struct policy *policy)
{
    struct strings warnings = {0};
    if (policy->clients.count == 0) {
        warn_of_no_clients(&warnings, access, policy);
        return warnings;
    }
    struct ranges loopback = ranges_of_addresses("127.0.0.0/8 ::1");
    struct strings remote = causes_of_left_out(policy, loopback);
    if (remote.count > 0 && ranges_cover(loopback, policy->clients))
        warn(&warnings, "every request from another machine", remote);

    struct finding findings[PORT_KINDS];
    struct probe_set passed = {0};
    for (enum request_kind kind = REQUEST_PLAIN; kind <= REQUEST_CONNECT; kind++) {
        struct allowance allowance = find_allowance(access, policy, kind);
        findings[kind] = examine(policy, kind, &allowance);
        note_wider_blocks(policy, allowance.served);
        passed = probes_joined(passed, find_passed(policy, kind));
    }
    struct finding both = findings[REQUEST_PLAIN];
    struct finding *tunnels = &findings[REQUEST_CONNECT];
    if (probes_first(passed) && both.loss != tunnels->loss) {
        warn_of_finding(&warnings, REQUEST_PLAIN, both);
        warn_of_finding(&warnings, REQUEST_CONNECT, *tunnels);
    } else if (probes_first(passed) || both.loss != LOSS_NONE || tunnels->loss != LOSS_NONE) {
        both.loss = both.loss > tunnels->loss ? both.loss : tunnels->loss;
        for (size_t i = 0; i < tunnels->causes.count; i++)
            add_cause(&both.causes, tunnels->causes.items[i]);
        warn_of_finding(&warnings, PORT_KINDS, both);
    } else {
        blame_blocks(&both.causes, policy, all_urls->probes);
        warn(&warnings, "every request that was tried, as Squid seems to have done", both.causes);
    }
    return warnings;
}
