#include "tests/fuzz/fuzz.h"
#include "tui/replay/run.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct trial trial;
    struct trace trace;
    struct trace_file file = {"input", file_of_input(data, size), {FORMATS}};
    if (trace_read(&trace, &file, 1) && trace.request_count > 0) {
        trial = (struct trial){
            .tuning = {(uint32_t)size % (POLICY_OPTIMAL + 1), SHARE_WHOLE / 4, OPTIMISE_HITS, 2},
            .capacity = 1 + size % 300,
            .by_bytes = size % 2};
        trial_run(&trial, &trace);
        assert(trial.hits + trace.object_count <= trace.request_count);
    }
    trace_free(&trace);
    return 0;
}
