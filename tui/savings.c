#include "tui/savings.h"

#include <stdlib.h>

#include "shm/text/words.h"

static int compare_most_saved_first(const void *left, const void *right)
{
    const struct saving *a = left;
    const struct saving *b = right;
    return a->saved_bytes == b->saved_bytes  ? strcmp(a->name, b->name)
           : a->saved_bytes < b->saved_bytes ? 1
                                             : -1;
}

void savings_read(struct savings *savings, const struct segment *segment)
{
    const struct registry_figures *all = segment->header->registries;
    savings->count = 0;
    for (const struct registry_figures *figures = all; figures < all + REGISTRIES_MAX; figures++) {
        struct saving *saving = &savings->items[savings->count];
        *saving = (struct saving){"",
                                  "",
                                  figures->requests,
                                  figures->hits,
                                  figures->bytes,
                                  figures->saved_bytes,
                                  figures->covered,
                                  figures->mismatches};
        text_keep_ascii(memcpy(saving->name, figures->name, sizeof saving->name),
                        sizeof saving->name);
        text_keep_ascii(memcpy(saving->kind, figures->kind, sizeof saving->kind),
                        sizeof saving->kind);
        savings->count += saving->name[0] != '\0';
    }
    qsort(savings->items, savings->count, sizeof *savings->items, compare_most_saved_first);
}

json_t *savings_json(const struct segment *segment)
{
    static struct savings savings;
    json_t *all = json_array();
    savings_read(&savings, segment);
    for (const struct saving *each = savings.items; each < savings.items + savings.count; each++)
        json_array_append_new(
            all, json_pack("{ss ss sI sI sI sI sI sI}", "name", each->name, "kind", each->kind,
                           "requests", (json_int_t)each->requests, "hits", (json_int_t)each->hits,
                           "bytes", (json_int_t)each->bytes, "saved_bytes",
                           (json_int_t)each->saved_bytes, "in_outages", (json_int_t)each->covered,
                           "mismatches", (json_int_t)each->mismatches));
    return all;
}
