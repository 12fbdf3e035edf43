/*
 * The commands that point Python's installers at this gateway.
 *
 * The projects' pages are either right under the upstream's URL, as on download.pytorch.org, or in
 * its folder "simple". Where the URL does not tell which, the installers are given both, and find
 * each project in one. Asking the upstream would not settle it: an index need not have a front
 * page, and it may be private, or down while the commands run.
 */
#include "server/registry/kinds/kind.h"

struct layout {
    const char *folder;       /* of the default index */
    const char *other_folder; /* of the second index, or NULL */
};

static struct layout layout_of(const struct url *upstream)
{
    if (upstream->path.length == 0 &&
        (span_matches(upstream->authority.host, SPAN("pypi.org")) ||
         span_matches(upstream->authority.host, SPAN("test.pypi.org"))))
        return (struct layout){.folder = "/simple/"};
    struct span last = SPAN("");
    struct span parent = SPAN("");
    for (struct span rest = upstream->path; rest.length > 0; last = span_cut(&rest, '/'))
        parent = last;
    /* Nexus has a repository's name after "/repository", and that name may be any word. */
    bool is_index = span_equals(last, SPAN("simple")) || span_equals(last, SPAN("+simple"));
    if (is_index && !span_equals(parent, SPAN("repository")))
        return (struct layout){.folder = "/"};
    return (struct layout){.folder = "/simple/", .other_folder = "/"};
}

/* These settings are lists, which may hold values of the user's own. */
static const char define_pip_add[] = "    pip_add() {\n"
                                     "        old=$(pip config get \"$1\" 2>/dev/null || true)\n"
                                     "        printf '%s\\n' \"$old\" | grep -qwF \"$2\" ||\n"
                                     "            pip config set \"$1\" \"${old:+$old }$2\"\n"
                                     "    }\n";

static void write_pip(struct setup_script *script, struct layout layout)
{
    setup_print(script, "if command -v pip >/dev/null; then\n"
                        "    pip config set global.index-url '{url}");
    buffer_printf(&script->text, "%s'\n", layout.folder);
    if (layout.other_folder || !script->url.secure)
        setup_print(script, define_pip_add);
    if (layout.other_folder) {
        setup_print(script, "    pip_add global.extra-index-url '{url}");
        buffer_printf(&script->text, "%s'\n", layout.other_folder);
    }
    /* pip refuses plain HTTP without this. With TLS, it would stop checking the certificate. */
    if (!script->url.secure)
        setup_print(script, "    pip_add global.trusted-host '{authority}'\n");
    setup_print(script, "fi\n");
}

/* uv allows only one default index, and has no command that edits its settings. */
static const char start_uv_settings[] =
    "# uv writes this address into uv.lock, which then works only here.\n"
    "# To avoid that, give uv the proxy and certificate parts instead.\n"
    "file=${XDG_CONFIG_HOME:-$HOME/.config}/uv/uv.toml\n"
    "mkdir -p \"${file%/*}\"\n"
    "touch \"$file\"\n"
    "kept=$(sed '/^# cachectl begins/,/^# cachectl ends/d' \"$file\")\n"
    "if printf '%s\\n' \"$kept\" | grep -Eq '^ *(default *= *true|index(-url)? *=)'; then\n"
    "    echo \"$file has its own default index, and is unchanged.\" >&2\n"
    "else\n"
    "    printf '%s\\n' ${kept:+\"$kept\"} '# cachectl begins' \\\n";

static void write_uv(struct setup_script *script, struct layout layout)
{
    setup_print(script, start_uv_settings);
    /* uv stops at an index that answers 403, as a bucket does for a path that it lacks. */
    if (layout.other_folder) {
        setup_print(script, "        '[[index]]' 'url = \"{url}");
        buffer_printf(&script->text, "%s\"' 'ignore-error-codes = [403]' \\\n",
                      layout.other_folder);
    }
    setup_print(script, "        '[[index]]' 'url = \"{url}");
    buffer_printf(&script->text, "%s\"' 'default = true' \\\n", layout.folder);
    setup_print(script, "        '# cachectl ends' >\"$file\"\nfi\n");
}

/* These commands are only shown, since they change a project's own files. Poetry reserves the
 * name "pypi", which a section often has. */
static void write_poetry(struct setup_script *script, struct layout layout)
{
    setup_print(script, "# Poetry takes a mirror only from pyproject.toml. "
                        "Give it those two parts, or run in a project:\n"
                        "#   poetry source add cachectl-{name} '{url}");
    buffer_printf(&script->text, "%s'\n", layout.folder);
    if (layout.other_folder) {
        setup_print(script, "#   poetry source add cachectl-{name}-2 '{url}");
        buffer_printf(&script->text, "%s'\n", layout.other_folder);
    }
}

static void write_commands(struct setup_script *script)
{
    struct layout layout = layout_of(script->registry->servers.items);
    if (layout.other_folder)
        setup_print(script, "# The index may be in /simple/ or not, so both are asked.\n"
                            "# The operator can avoid that by ending the upstream in /simple.\n");
    write_pip(script, layout);
    write_uv(script, layout);
    write_poetry(script, layout);
}

const struct setup_template pypi_setup = {.title = "for pip, uv and Poetry",
                                          .write = write_commands};
