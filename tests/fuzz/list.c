#include <stdio.h>

#include "server/config/config.h"
#include "server/config/domains.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char setting[64];
    const char *const overrides[] = {setting};
    snprintf(setting, sizeof setting, "access.blocklist=/proc/self/fd/%d",
             file_of_input(data, size));
    struct config *config = config_load(&(struct config_source){NULL, 1, overrides});
    const struct domains *domains = domains_load(config, &config->access.blocklist);
    assert(!domains == !!config->error);
    if (domains)
        domains_cover(domains, &(struct authority){SPAN("a.ads.test")});
    config_free(config);
    return 0;
}
