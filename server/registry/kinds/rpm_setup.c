/* The commands that point dnf and yum at this gateway. */
#include "server/registry/kinds/kind.h"
#include "server/request/setup.h"

/* The first line of the sed script reads up to the next heading, so the others see one repository
 * at a time. This is not awk, which Fedora's container images lack. */
static const char move_repositories[] =
    "# Each repository of those servers gets a baseurl here, in place of its list of mirrors.\n"
    "if [ -d /etc/yum.repos.d ]; then\n"
    "    $sudo find /etc/yum.repos.d -type f -name '*.repo' -exec sed -Ei '\n"
    "        :more; $!{ N; /\\n\\[[^\\n]*$/!b more }\n"
    "        /^baseurl/M!s#^\\x23 *(baseurl *= *https?://('\"$servers\"')(/|\\s|$))#\\1#M\n"
    "        s#^baseurl *= *https?://('\"$servers\"')(/|\\s|$)#baseurl={url}\\2#M\n"
    "        T\n"
    "        s/^(metalink|mirrorlist) *=/#&/Mg' {} +\n"
    "fi\n";

/* Returns the folder of dl.fedoraproject.org that `server` holds. Its data is NULL if nothing shows
 * that the server has Fedora's packages. */
static struct span fedora_folder_of(const struct url *server)
{
    static const struct {
        const char *ending, *folder;
    } mirrors[] = {{"/fedora/linux", "/pub/fedora/linux"},
                   {"/pub/fedora", "/pub/fedora"},
                   {"/epel", "/pub/epel"}};
    if (span_matches(server->authority.host, SPAN("dl.fedoraproject.org")) ||
        span_matches(server->authority.host, SPAN("download.fedoraproject.org")))
        return server->path;
    for (size_t i = 0; i < sizeof mirrors / sizeof *mirrors; i++) {
        struct span ending = span_from(mirrors[i].ending);
        if (server->path.length >= ending.length &&
            span_equals(span_after(server->path, server->path.length - ending.length), ending))
            return span_from(mirrors[i].folder);
    }
    return (struct span){0};
}

static void write_commands(struct setup_script *script)
{
    setup_print(script, SETUP_FIND_SUDO "servers='");
    setup_print_upstream_patterns(script);
    /* Fedora's and EPEL's files name no real server, only these hosts in a commented baseurl. */
    struct span folder = {0};
    for (size_t i = 0; !folder.data && i < script->registry->mirror_count; i++)
        folder = fedora_folder_of(&script->registry->servers.items[i]);
    if (folder.data) {
        setup_print(script, "|download\\.example");
        setup_print_pattern(script, folder);
        setup_print(script, "|download\\.fedoraproject\\.org");
        setup_print_pattern(script, folder);
    }
    setup_print(script, "'\n");
    setup_print(script, move_repositories);
}

const struct setup_template rpm_setup = {.title = "for dnf and yum", .write = write_commands};
