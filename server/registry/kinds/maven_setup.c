/* The commands that point Maven at this gateway. */
#include "server/registry/kinds/kind.h"

/* sed takes out the mirror of an earlier run. awk then reads one tag at a time, and puts the new
 * mirror before the others, since Maven takes the first that names a repository. Maven's sample
 * settings have tags within comments, which must not count. */
static const char add_mirror[] =
    "file=$HOME/.m2/settings.xml\n"
    "mkdir -p \"${file%/*}\"\n"
    "[ -s \"$file\" ] || echo '<settings/>' >\"$file\"\n"
    "mirror='<id>cachectl-{name}</id><mirrorOf>central</mirrorOf><url>{url}/</url>'\n"
    "earlier='<id>cachectl-[^<]*</id><mirrorOf>central</mirrorOf><url>[^<]*</url>'\n"
    "new=$(sed \"s|<mirror>$earlier</mirror>||\" \"$file\" |\n"
    "    awk -v RS='<' -v ORS= -v ours=\"<mirror>$mirror</mirror>\" '\n"
    "    /^!--/ { comment = 1 }\n"
    "    !comment && !done {\n"
    "        if (/^settings[^>]*\\/>/)\n"
    "            done = sub(/\\/>/, \"><mirrors>\" ours \"</mirrors></settings>\")\n"
    "        else if (/^mirrors *\\/>/) done = sub(/ *\\/>/, \">\" ours \"</mirrors>\")\n"
    "        else if (/^mirrors *>/) done = sub(/>/, \">\" ours)\n"
    "        else if (/^\\/settings/) done = sub(/^/, \"mirrors>\" ours \"</mirrors><\")\n"
    "    }\n"
    "    /-->/ { comment = 0 }\n"
    "    { print (NR > 1 ? \"<\" : \"\") $0 }\n"
    "    END { exit !done }') ||\n"
    "    { echo \"$file has no <settings>, and is unchanged.\" >&2; exit 1; }\n"
    "printf '%s\\n' \"$new\" >\"$file\"\n";

static void write_commands(struct setup_script *script)
{
    setup_print(script, add_mirror);
}

const struct setup_template maven_setup = {.title = "for Maven", .write = write_commands};
