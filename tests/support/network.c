#include "tests/support/network.h"

#include <sched.h>

#include "tests/support/process.h"
#include "tests/support/text.h"

#define WITH_TOOLS "PATH=$PATH:/usr/sbin:/sbin; set -e; "

bool network_isolate(void)
{
    return unshare(CLONE_NEWNET) == 0 &&
           shell(WITH_TOOLS "ip link set lo up; nft 'add table ip test; add chain ip test nat { "
                            "type nat hook output priority -100; }'")
                   .status == 0;
}

void network_run(const char *commands)
{
    struct outcome_of_run run = shell(WITH_TOOLS "%s", commands);
    require(run.status == 0, run.err);
}
