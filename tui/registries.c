#include "tui/registries.h"

#include <stdlib.h>

#include "shm/text/words.h"

static int compare_most_saved_first(const void *left, const void *right)
{
    const struct registry_view *a = left;
    const struct registry_view *b = right;
    return a->saved_bytes == b->saved_bytes  ? strcmp(a->name, b->name)
           : a->saved_bytes < b->saved_bytes ? 1
                                             : -1;
}

void registries_read(struct registries *registries, const struct segment *segment)
{
    const struct registry_figures *all = segment->header->registries;
    registries->count = 0;
    for (const struct registry_figures *figures = all; figures < all + REGISTRIES_MAX; figures++) {
        struct registry_view *registry = &registries->items[registries->count];
        *registry = (struct registry_view){"",
                                           "",
                                           figures->requests,
                                           figures->hits,
                                           figures->bytes,
                                           figures->fetched_bytes,
                                           figures->covered,
                                           figures->mismatches,
                                           figures->trimmed};
        registry->saved_bytes = net_saving(registry->bytes, registry->fetched_bytes);
        text_keep_ascii(memcpy(registry->name, figures->name, sizeof registry->name),
                        sizeof registry->name);
        text_keep_ascii(memcpy(registry->kind, figures->kind, sizeof registry->kind),
                        sizeof registry->kind);
        registries->count += registry->name[0] != '\0';
    }
    qsort(registries->items, registries->count, sizeof *registries->items,
          compare_most_saved_first);
}

json_t *registries_json(const struct segment *segment)
{
    static struct registries registries;
    json_t *all = json_array();
    registries_read(&registries, segment);
    for (const struct registry_view *each = registries.items;
         each < registries.items + registries.count; each++)
        json_array_append_new(
            all,
            json_pack("{ss ss sI sI sI sI sI sI sI sI}", "name", each->name, "kind", each->kind,
                      "requests", (json_int_t)each->requests, "hits", (json_int_t)each->hits,
                      "bytes", (json_int_t)each->bytes, "fetched_bytes",
                      (json_int_t)each->fetched_bytes, "saved_bytes", (json_int_t)each->saved_bytes,
                      "in_outages", (json_int_t)each->covered, "mismatches",
                      (json_int_t)each->mismatches, "trimmed_indexes", (json_int_t)each->trimmed));
    return all;
}
