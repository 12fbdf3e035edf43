/* The commands that point dnf and yum at this gateway. */
#include "server/registry/kinds/kind.h"

const struct setup_template rpm_setup = {
    .title = "for dnf and yum",
    .commands =
        "# In each file of /etc/yum.repos.d, take out metalink and mirrorlist, and have baseurl\n"
        "# begin with {url} in place of {upstream}:\n"
        "sudo sed -i '{moves}' /etc/yum.repos.d/*.repo\n",
    /* A signing key's URL may be on the same server, and stays. */
    .sed_address = "/^baseurl/",
};
