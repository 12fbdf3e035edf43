/* Clients, and ports, are sorted into classes that no ACL tells apart. One class of clients leads:
 * it decides whether a password is needed, and which list of sites is the only one allowed. Each
 * other class joins if Squid gave it as much on the usual ports. What is denied to any that joined
 * is then denied to all. */
#include "tui/squid/policy.h"

enum {
    FEW_CLIENTS = 16
};

struct solver {
    const struct squid_access *access;
    struct classes clients, ports;
    struct ranges usual_ports[PORT_KINDS], loopback;
    struct policy policy;

    struct ranges leader;
    struct url_set *unlisted[PORT_KINDS]; /* NULL if the leader may make no such request */
    struct ranges key_ports[PORT_KINDS];  /* which a class must be able to reach to join */
    bool tolerates_uncertainty;           /* nobody joins, so the policy is only a proposal */
};

static struct classes classify(const struct acls *acls, enum acl_type type, struct ranges whole)
{
    struct classes classes = {0};
    APPEND(&classes, whole);
    for (size_t i = 0; i < acls->all.count; i++) {
        const struct acl *acl = acls->all.items[i];
        size_t count = acl->type == type && acl->is_used ? classes.count : 0;
        for (size_t j = 0; j < count; j++) {
            struct ranges class = classes.items[j];
            if (!ranges_overlap(acl->ranges, class) || ranges_cover(acl->ranges, class))
                continue;
            classes.items[j] = ranges_common(class, acl->ranges);
            APPEND(&classes, ranges_without(class, acl->ranges));
        }
    }
    return classes;
}

static struct verdict evaluate_group(const struct solver *solver, struct request_group group)
{
    struct verdict verdict = verdict_open();
    for (size_t i = 0; i < ACCESS_LISTS; i++)
        verdict_narrow(&verdict, &solver->access->lists[i], &group);
    if (group.kind != REQUEST_CONNECT || !solver->access->bump)
        return verdict;
    /* Squid checked each request within the tunnel too, and we see only the tunnel's host. */
    group.kind = REQUEST_BUMPED;
    for (size_t i = 0; i < ACCESS_LISTS; i++)
        verdict_narrow(&verdict, &solver->access->lists[i], &group);
    if (!verdict.uncertainty && urls_depend_on_path(urls_or(verdict.blocked, verdict.unlisted)))
        verdict.uncertainty = solver->access->bump;
    return verdict;
}

static struct request_group group_of(const struct solver *solver, struct ranges clients,
                                     enum request_kind kind, struct ranges ports)
{
    return (struct request_group){clients, ports, kind, solver->policy.needs_password};
}

/* The usual port for the kind if it is open, or else any that is. Returns the verdict there. */
static struct verdict evaluate_key_ports(const struct solver *solver, struct request_group *group)
{
    group->ports = solver->usual_ports[group->kind];
    struct verdict verdict = evaluate_group(solver, *group);
    for (size_t i = 0; i < solver->ports.count && !verdict.is_open; i++) {
        group->ports = solver->ports.items[i];
        verdict = evaluate_group(solver, *group);
    }
    return verdict;
}

/* Higher for a better leader; 0 for a class that may do nothing. */
static unsigned rank(const struct solver *solver, struct ranges clients, bool has_password)
{
    unsigned open = 0;
    unsigned usual = 0;
    bool is_sure = !has_password || solver->access->can_check_passwords;
    bool is_free = true;
    bool reaches_any = false;
    for (enum request_kind kind = REQUEST_PLAIN; kind <= REQUEST_CONNECT; kind++) {
        struct request_group group = {clients, .kind = kind, .has_password = has_password};
        struct verdict verdict = evaluate_key_ports(solver, &group);
        open += verdict.is_open;
        usual += verdict.is_open && ranges_cover(group.ports, solver->usual_ports[kind]);
        is_sure &= !verdict.is_open || !verdict.uncertainty;
        struct probe_set passed = probes_common(
            probes_of_kind(probe_kind_of(kind)),
            probes_not(probes_joined(verdict.blocked->probes, verdict.unlisted->probes)));
        reaches_any |= verdict.is_open && probes_first(passed);
        is_free &= !verdict.is_open || verdict.unlisted == no_urls;
    }
    if (open == 0)
        return 0;
    bool is_network = ranges_exceed(ranges_without(clients, solver->loopback), FEW_CLIENTS);
    const bool merits[] = {
        is_sure, reaches_any, is_network,    usual > 0,
        is_free, usual > 1,   !has_password, !ranges_cover(solver->loopback, clients)};
    unsigned rank = 1;
    for (size_t i = 0; i < sizeof merits / sizeof *merits; i++)
        rank = 2 * rank + merits[i];
    return rank;
}

static bool choose_leader(struct solver *solver)
{
    unsigned best = 0;
    for (size_t i = 0; i < 2 * solver->clients.count; i++) {
        unsigned own = rank(solver, solver->clients.items[i / 2], i % 2);
        if (own <= best)
            continue;
        best = own;
        solver->leader = solver->clients.items[i / 2];
        solver->policy.needs_password = i % 2;
    }
    for (enum request_kind kind = REQUEST_PLAIN; best && kind <= REQUEST_CONNECT; kind++) {
        struct request_group group = group_of(solver, solver->leader, kind, (struct ranges){0});
        struct verdict verdict = evaluate_key_ports(solver, &group);
        solver->unlisted[kind] = verdict.is_open ? verdict.unlisted : NULL;
        solver->key_ports[kind] = group.ports;
        solver->tolerates_uncertainty |= verdict.is_open && verdict.uncertainty;
    }
    return best > 0;
}

static bool gives_enough(const struct solver *solver, struct verdict verdict,
                         enum request_kind kind)
{
    return verdict.is_open && solver->unlisted[kind] &&
           urls_within(verdict.unlisted, solver->unlisted[kind]) &&
           (!verdict.uncertainty || solver->tolerates_uncertainty);
}

void policy_leave_out(struct policy *policy, struct ranges clients, struct squid_line *line,
                      const char *reason)
{
    size_t i = 0;
    if (clients.count == 0)
        return;
    while (i < policy->left_out.count &&
           (policy->left_out.items[i].line != line || policy->left_out.items[i].reason != reason))
        i++;
    if (i == policy->left_out.count)
        APPEND(&policy->left_out, {{0}, line, reason});
    ranges_add_all(&policy->left_out.items[i].clients, clients);
}

void policy_shut_out(struct policy *policy, struct ranges spared, struct squid_line *line,
                     const char *reason)
{
    policy_leave_out(policy, ranges_without(policy->clients, spared), line, reason);
    policy->clients = ranges_common(policy->clients, spared);
    policy->purgers = ranges_common(policy->purgers, spared);
}

/* Returns the line that keeps a group from sites that no ACL names, or else the one that lets it
 * in. */
static struct squid_line *limiting_line(struct verdict verdict)
{
    const struct url_set *set = verdict.unlisted;
    while (!set->line && set->kind == URLS_OR)
        set = set->left;
    return set->left || set->list ? set->line : verdict.opened_by;
}

static void leave_out(struct solver *solver, struct ranges clients)
{
    for (unsigned i = 0; i < 2 * PORT_KINDS; i++) {
        struct request_group group = {clients, .kind = i % 2 ? REQUEST_CONNECT : REQUEST_PLAIN,
                                      .has_password = i / 2};
        struct verdict verdict = evaluate_key_ports(solver, &group);
        if (!verdict.is_open)
            continue;
        bool lacks_password = group.has_password && !solver->policy.needs_password;
        const char *reason =
            lacks_password
                ? "they need a password, and cachectl asks all clients for one or none"
                : "they may reach less than other clients, and cachectl has one policy for all";
        policy_leave_out(&solver->policy, clients,
                         lacks_password ? verdict.opened_by : limiting_line(verdict), reason);
        return;
    }
}

/* Returns whether the class has a say in the policy, which it may have without being let in. */
static bool join(struct solver *solver, struct ranges clients)
{
    struct squid_line *uncertainty = NULL;
    bool fits = true;
    for (enum request_kind kind = REQUEST_PLAIN; kind <= REQUEST_CONNECT; kind++) {
        if (!solver->unlisted[kind])
            continue;
        struct verdict verdict =
            evaluate_group(solver, group_of(solver, clients, kind, solver->key_ports[kind]));
        uncertainty = verdict.is_open && verdict.uncertainty ? verdict.uncertainty : uncertainty;
        fits &= gives_enough(solver, verdict, kind);
    }
    if (uncertainty)
        policy_leave_out(&solver->policy, clients, uncertainty,
                         "this line may deny them something, and cannot be carried over");
    else if (!fits)
        leave_out(solver, clients);
    else
        ranges_add_all(&solver->policy.clients, clients);
    return fits;
}

static void impose(struct policy *policy, struct url_set *urls, enum request_kind kind)
{
    if (urls == no_urls)
        return;
    if (urls->kind == URLS_OR && !urls->line) {
        impose(policy, urls->left, kind);
        impose(policy, urls->right, kind);
        return;
    }
    size_t i = 0;
    while (i < policy->restrictions.count && policy->restrictions.items[i].urls != urls)
        i++;
    if (i == policy->restrictions.count)
        APPEND(&policy->restrictions, {urls});
    policy->restrictions.items[i].is_for[kind] = true;
}

static bool is_open_to_all(const struct solver *solver, struct classes members,
                           enum request_kind kind, struct ranges ports)
{
    for (size_t i = 0; i < members.count; i++) {
        struct verdict verdict =
            evaluate_group(solver, group_of(solver, members.items[i], kind, ports));
        bool is_key = ranges_overlap(ports, solver->key_ports[kind]);
        if (!gives_enough(solver, verdict, kind) ||
            (verdict.uncertainty && !is_key && solver->policy.clients.count > 0))
            return false;
    }
    return true;
}

static void open_ports(struct solver *solver, struct classes members, enum request_kind kind)
{
    struct policy *policy = &solver->policy;
    for (size_t i = 0; i < solver->ports.count; i++) {
        struct ranges ports = solver->ports.items[i];
        if (!is_open_to_all(solver, members, kind, ports))
            continue;
        ranges_add_all(&policy->ports[kind], ports);
        for (size_t j = 0; j < members.count; j++)
            impose(policy,
                   evaluate_group(solver, group_of(solver, members.items[j], kind, ports)).blocked,
                   kind);
    }
    ranges_settle(&policy->ports[kind]);
    if (solver->unlisted[kind])
        impose(policy, solver->unlisted[kind], kind);
}

static struct url_set *refused_urls(const struct policy *policy, enum request_kind kind)
{
    struct url_set *refused = no_urls;
    for (size_t i = 0; i < policy->restrictions.count; i++)
        if (policy->restrictions.items[i].is_for[kind])
            refused = urls_or(refused, policy->restrictions.items[i].urls);
    return refused;
}

static void report_losses(struct solver *solver, struct request_group group)
{
    struct policy *policy = &solver->policy;
    struct verdict verdict = evaluate_group(solver, group);
    if (!verdict.is_open)
        return;
    if (!ranges_cover(policy->ports[group.kind], group.ports)) {
        struct squid_line *line = verdict.uncertainty ? verdict.uncertainty : verdict.opened_by;
        if (ranges_overlap(group.ports, solver->usual_ports[group.kind]))
            policy->closed_by[group.kind] = line;
        squid_add_note(line,
                       "some ports stay closed, since cachectl opens a port to all its clients and "
                       "sites alike");
        return;
    }
    struct url_set *own = urls_or(verdict.blocked, verdict.unlisted);
    for (size_t i = 0; i < policy->restrictions.count; i++) {
        const struct restriction *restriction = &policy->restrictions.items[i];
        if (restriction->is_for[group.kind] && !urls_within(restriction->urls, own))
            squid_add_note(restriction->urls->line,
                           "the limit that this line sets now holds for every client and port");
    }
}

static void report_password_losses(const struct solver *solver, struct request_group group)
{
    group.has_password = false;
    struct verdict without = evaluate_group(solver, group);
    group.has_password = true;
    struct verdict with = evaluate_group(solver, group);
    if (solver->policy.needs_password && without.is_open)
        squid_add_note(
            without.opened_by,
            "these requests now need a password, since cachectl asks all clients for one or none");
    bool gives_more = !without.is_open || with.uncertainty != without.uncertainty ||
                      !urls_within(urls_or(without.blocked, without.unlisted),
                                   urls_or(with.blocked, with.unlisted));
    if (!solver->policy.needs_password && with.is_open && gives_more)
        squid_add_note(with.opened_by,
                       "what needed a password is not allowed, since cachectl asks all "
                       "clients for one or none");
}

static bool may_reach_loopback(const struct solver *solver, struct request_group group)
{
    group.is_to_loopback = true;
    struct verdict verdict = evaluate_group(solver, group);
    return verdict.is_open && (!verdict.uncertainty || solver->policy.clients.count == 0) &&
           urls_within(urls_or(verdict.blocked, verdict.unlisted),
                       refused_urls(&solver->policy, group.kind));
}

static void review(struct solver *solver, struct ranges clients)
{
    struct policy *policy = &solver->policy;
    bool reaches_loopback = ranges_overlap(clients, solver->loopback);
    for (size_t i = 0; i < PORT_KINDS * solver->ports.count; i++) {
        struct request_group group = group_of(
            solver, clients, i % 2 ? REQUEST_CONNECT : REQUEST_PLAIN, solver->ports.items[i / 2]);
        report_losses(solver, group);
        report_password_losses(solver, group);
        if (reaches_loopback && ranges_cover(policy->ports[group.kind], group.ports))
            reaches_loopback = may_reach_loopback(solver, group);
    }
    if (reaches_loopback)
        ranges_add_all(&policy->loopback_users, ranges_common(clients, solver->loopback));
}

/* Squid refuses PURGE unless an ACL names it. We ask for no password, and apply no rule to it. */
static void find_purgers(struct solver *solver)
{
    const struct acls *acls = solver->access->acls;
    bool is_named = false;
    for (size_t i = 0; i < acls->all.count; i++)
        is_named |= acls->all.items[i]->type == ACL_METHOD &&
                    strings_have(acls->all.items[i]->words, "PURGE");
    for (size_t i = 0; is_named && i < solver->clients.count; i++) {
        struct ranges clients = solver->clients.items[i];
        struct verdict verdict = evaluate_group(
            solver,
            (struct request_group){clients, solver->usual_ports[REQUEST_PLAIN], REQUEST_PURGE});
        if (verdict.is_open && !verdict.uncertainty &&
            urls_or(verdict.blocked, verdict.unlisted) == no_urls)
            ranges_add_all(&solver->policy.purgers, clients);
        else if (verdict.is_open)
            squid_add_note(verdict.opened_by,
                           "PURGE cannot be limited to some requests, so it stays "
                           "closed; see purge in [access]");
    }
    ranges_settle(&solver->policy.purgers);
}

struct policy policy_make(const struct squid_access *access)
{
    struct solver solver = {access,
                            classify(access->acls, ACL_SOURCE, ranges_of_addresses("all")),
                            classify(access->acls, ACL_PORT, ranges_of_ports("1-65535")),
                            {policy_usual_port(REQUEST_PLAIN), policy_usual_port(REQUEST_CONNECT)},
                            ranges_of_addresses("127.0.0.0/8 ::1")};
    solver.policy.client_classes = solver.clients;
    solver.policy.port_classes = solver.ports;
    find_purgers(&solver);
    if (!choose_leader(&solver))
        return solver.policy;
    struct classes members = {0};
    for (size_t i = 0; i < solver.clients.count; i++)
        if (join(&solver, solver.clients.items[i]))
            APPEND(&members, solver.clients.items[i]);
    open_ports(&solver, members, REQUEST_PLAIN);
    open_ports(&solver, members, REQUEST_CONNECT);
    for (size_t i = 0; i < members.count; i++)
        review(&solver, members.items[i]);
    ranges_settle(&solver.policy.clients);
    ranges_settle(&solver.policy.loopback_users);
    return solver.policy;
}
