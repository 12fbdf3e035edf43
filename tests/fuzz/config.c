#include <stdio.h>

#include "server/config/config.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file_of_input(data, size));
    struct config *config = config_load(&(struct config_source){.path = path});
    assert(config->error ? strstr(config->error, path) == config->error
                         : config->listeners.count > 0);
    config_free(config);
    return 0;
}
