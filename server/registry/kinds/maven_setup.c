/* The commands that point Maven at this gateway. */
#include "server/registry/kinds/kind.h"

const struct setup_template maven_setup = {
    .title = "for Maven",
    .commands = "# If that file is there, add the mirror to it instead.\n"
                "mkdir -p ~/.m2 && [ ! -e ~/.m2/settings.xml ] && cat >~/.m2/settings.xml <<'END'\n"
                "<settings><mirrors><mirror>\n"
                "  <id>{name}</id><mirrorOf>central</mirrorOf>\n"
                "  <url>{url}/</url>\n"
                "</mirror></mirrors></settings>\n"
                "END\n",
};
