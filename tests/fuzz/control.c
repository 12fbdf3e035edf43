/* Commands to a master that has a segment, and no workers. */
#include <stdlib.h>

#include "server/cache/attach.h"
#include "server/config/assets.h"
#include "server/control/commands.h"
#include "server/instance/state.h"
#include "server/master/reload.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/scratch_store.h"

static void set_up(void)
{
    proxy.segment = &master.segment;
    bool made = segment_create(&master.segment, memfd_create("segment", MFD_CLOEXEC),
                               CACHE_SIZE_MIN, 2) == 0 &&
                cache_attach(MASTER_SLOT, NULL);
    assert(made);
    commands_set_reload(reload_begin_job);
    master.stopping = true; /* so that "reload" starts nothing */
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!master.segment.header)
        set_up();
    proxy.config = master.config = assets_load_config(&(struct config_source){0});
    scratch_put(&proxy.store, 1, 10);
    struct job job = {.rights = RIGHTS_ADMIN};
    job_begin(&job, span_of_input(data, size));
    while (!job.answer)
        job.step(&job);
    char *answer = json_dumps(job.answer, 0);
    assert(answer);
    free(answer);
    job_end(&job);
    config_free(master.config);
    return 0;
}
