/* A scenario in words. */
#include <inttypes.h>

#include "tests/model/registry/catalog.h"
#include "tests/support/text.h"

static const char *word_if(bool holds, const char *word)
{
    return holds ? text(", %s", word) : "";
}

const char *login_describe(enum login login)
{
    static const char *const logins[LOGINS] = {
        "no login",         "an anonymous token", "a wrong login",  "the Basic login",
        "the Bearer login", "the Private-Token",  "the login_file", "the proxy's anonymous token"};
    return logins[login];
}

const char *name_describe(struct name name)
{
    static const char *const items[ITEMS] = {"index",         "tag list",     "file", "manifest",
                                             "unlisted path", "internal key", "token"};
    bool has_version = name_is_file(name) || name.item == ITEM_KEY;
    return text("s%u/%s%u %s%s%s", name.section, name.is_old ? "old" : "app", name.package,
                name.is_foreign ? "foreign " : "", items[name.item],
                has_version ? text(" %u", name.version) : "");
}

const char *step_describe(const struct step *step)
{
    static const char *const actions[] = {"GET",
                                          "HEAD",
                                          "GET a range of",
                                          "GET the first byte of",
                                          "GET the last bytes of",
                                          "GET If-None-Match",
                                          "GET If-Modified-Since",
                                          "GET only-if-cached",
                                          "DELETE"};
    static const char *const ways[] = {"path", "/v2/ path", "listener", "proxy"};
    static const char *const namespaces[] = {"", ", ?ns=host", ", ?ns=alias", ", ?ns=unknown"};
    static const char *const accepts[] = {"", ", another Accept", ", Accept */*"};
    return text("%s %s with %s, by the %s%s%s%s%s%s%s", actions[step->action],
                name_describe(step->name), login_describe(step->login), ways[step->way],
                step->front != step->name.section ? text(" of s%u", step->front) : "",
                namespaces[step->ns], accepts[step->accept], word_if(step->is_traced, "traced"),
                word_if(step->offers_upgrade, "Upgrade"), word_if(step->install, "to install"));
}

static void print_habits(const struct setup *setup, unsigned section, FILE *out)
{
    static const char *const kinds[] = {"oci", "npm", "pypi"};
    static const char *const refusals[] = {"401", "403", "404", "a login page"};
    static const char *const heads[] = {"", ", HEAD open to all", ", HEAD not allowed",
                                        ", HEAD refused on files"};
    static const char *const links[] = {"", ", links beside its path", ", links signed anew"};
    static const char *const validators[] = {"ETag", "Last-Modified", "no validator"};
    static const char *const forwardings[] = {"", ", redirects all to its own host",
                                              ", redirects all to another host"};
    const struct habits *habits = &setup->habits[section];
    fprintf(out, "s%u: %s, refuses with %s, %s%s%s", section, kinds[habits->kind],
            refusals[habits->refusal], validators[habits->validator], heads[habits->head],
            forwardings[habits->forwarding]);
    fprintf(out, "%s%s%s%s%s%s%s", word_if(!habits->honours_conditions, "ignores conditions"),
            word_if(!habits->honours_ranges, "ignores ranges"),
            word_if(habits->wants_tokens, "tokens"), word_if(habits->has_token_host, "token host"),
            word_if(habits->has_files_host, "files host"),
            word_if(habits->signs_urls, "blob store"),
            word_if(habits->store_challenges, "which challenges some"));
    fprintf(out, "%s%s%s%s%s%s", word_if(!habits->rejects_bad_logins, "ignores bad logins"),
            word_if(habits->has_views, "a view for each login"), word_if(habits->varies, "Vary"),
            word_if(habits->says_public, "says public"),
            word_if(habits->lists_wrong_digests, "app2 lists wrong digests"),
            word_if(habits->has_login_file, "login_file"));
    fprintf(out, "%s%s%s%s%s%s", word_if(habits->has_namespaces, "namespaces"),
            links[habits->links], word_if(habits->gives_digest_only_on_head, "digest only on HEAD"),
            word_if(habits->checks_accept, "checks Accept"),
            word_if(habits->backend_wants_tokens, "tokens at the other host"),
            word_if(habits->has_mirror, "mirror"));
    for (unsigned package = 0; package < PACKAGES; package++)
        fputs(word_if(setup->starts_private[section][package], text("app%u private", package)),
              out);
    fputs("\n", out);
}

static const char *describe_event(const struct round *round)
{
    static const char *const events[EVENTS] = {"",
                                               "make private",
                                               "make public",
                                               "grant",
                                               "revoke",
                                               "disable",
                                               "release",
                                               "damage",
                                               "refresh",
                                               "reload",
                                               "swap the upstreams",
                                               "purge",
                                               "restart",
                                               "reboot",
                                               "kill a worker"};
    static const char *const blockings[] = {"nothing", "app0", "the host of s0"};
    enum event event = round->event;
    if (event == EVENT_RELOAD)
        return text("reload, blocking %s", blockings[round->blocking]);
    if (event == EVENT_NONE ||
        (event >= EVENT_DAMAGE && event != EVENT_PURGE && event != EVENT_REFRESH))
        return events[event];
    bool has_login = event >= EVENT_GRANT && event <= EVENT_DISABLE_LOGIN;
    return text("%s s%u/app%u%s", events[event], round->section, round->package,
                word_if(has_login, login_describe(round->login)));
}

const char *round_describe(const struct round *round)
{
    static const char *const healths[] = {
        "", ", 503", ", 429", ", connections closed", ", 429 if anonymous", ", blob store down"};
    static const char *const set_actions[] = {"",
                                              "publish a set",
                                              "update from the set",
                                              "GET the set's index",
                                              "GET the set's signature",
                                              "GET the set's list"};
    return text(
        "node %u%s%s%s%s%s%s", round->node, healths[round->health],
        word_if(round->offline, "offline"), word_if(round->is_mirror_down, "any mirror down"),
        word_if(round->event != EVENT_NONE, describe_event(round)),
        word_if(round->has_lost_node, "the other node lost"),
        word_if(round->set_action, text("then %s (architecture %u)", set_actions[round->set_action],
                                        round->architecture)));
}

void scenario_print(const struct scenario *scenario, FILE *out)
{
    static const char *const layouts[] = {"", ", one host", ", s0 has files at s1"};
    static const char *const set_layouts[] = {"", ", an rpm set", ", an apt set",
                                              ", an apt set by hash"};
    const struct setup *setup = &scenario->setup;
    fprintf(out, "seed %" PRIu64 ": %u node(s), %u worker(s)%s%s%s%s%s%s%s%s%s\n", scenario->seed,
            setup->nodes, setup->workers, layouts[setup->layout], word_if(setup->disk, "disk"),
            word_if(setup->epoll, "epoll"), word_if(setup->tls, "TLS"),
            word_if(!setup->trusts_logins, "trust_login off"),
            word_if(setup->keeps_indexes, "revalidate 1h"),
            word_if(setup->nodes > 1 && setup->keeps_copies, "keep_after 1"),
            word_if(setup->has_replicas, "copies 2"), set_layouts[setup->set_layout]);
    for (unsigned section = 0; section < SECTIONS; section++)
        print_habits(setup, section, out);
    for (size_t at = 0; at < scenario->round_count; at++) {
        const struct round *round = &scenario->rounds[at];
        fprintf(out, "round %zu: %s\n", at + 1, round_describe(round));
        for (size_t i = 0; i < round->step_count; i++)
            fprintf(out, "    %s\n", step_describe(&round->steps[i]));
    }
}
