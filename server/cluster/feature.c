#include "server/cluster/feature.h"

#include <errno.h>
#include <stdlib.h>

#include "server/cluster/cluster.h"
#include "server/cluster/peers.h"

static struct summary *summaries;

bool cluster_open(const struct config *config, struct error *failure)
{
    if (!config_is_clustered(config) || summaries)
        return true;
    peer_summaries = summaries = summaries_map();
    return summaries ||
           fail_because(failure, "cannot map memory for the nodes' summaries: %s", strerror(errno));
}

int cluster_run_agent(void)
{
    return agent_run(summaries);
}
