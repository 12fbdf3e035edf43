/* Reads the hosts file anew for each lookup. "localhost" resolves even if the file lacks it. */
#include "server/io/hosts_file.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "shm/base/array.h"

#define BLANKS " \t\r\n"

/* Ignores case, and a final dot on either name. */
static bool is_same_name(const char *listed, const char *name)
{
    size_t length = strlen(name) - (*name && name[strlen(name) - 1] == '.');
    return strncasecmp(listed, name, length) == 0 &&
           (!listed[length] || strcmp(listed + length, ".") == 0);
}

static void read_line(char *line, const char *name, struct dns_answer *answer)
{
    char *rest;
    line[strcspn(line, "#")] = '\0';
    const char *address = strtok_r(line, BLANKS, &rest);
    for (const char *listed; address && (listed = strtok_r(NULL, BLANKS, &rest));) {
        if (is_same_name(listed, name)) {
            struct in6_addr parsed;
            if (address_parse(address, &parsed))
                ARRAY_APPEND(answer->addresses, answer->count) = parsed;
            return;
        }
    }
}

void hosts_file_find(const char *name, struct dns_answer *answer)
{
    FILE *file = fopen(getenv("CARES_HOSTS") ? getenv("CARES_HOSTS") : "/etc/hosts", "re");
    char *line = NULL;
    for (size_t size = 0;
         file && answer->count < DNS_ADDRESSES_MAX && getline(&line, &size, file) > 0;)
        read_line(line, name, answer);
    free(line);
    if (file)
        fclose(file);
    if (answer->count == 0 && is_same_name("localhost", name)) {
        ARRAY_APPEND(answer->addresses, answer->count) = in6addr_loopback;
        ARRAY_APPEND(answer->addresses, answer->count) =
            address_from_ipv4((struct in_addr){htonl(INADDR_LOOPBACK)});
    }
}
