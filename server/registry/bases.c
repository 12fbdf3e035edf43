/* Each section has a few places, whose words hold a base's id and a score. Workers change them
 * without a lock, since a lost count does no harm. */
#include "server/registry/bases.h"

#include <sys/mman.h>

enum {
    PLACES = 4,
    SCORE_MAX = 63, /* also the mask of a word's score */
};

static _Atomic uint64_t (*sections)[PLACES];

bool bases_map(void)
{
    if (sections)
        return true;
    void *memory = mmap(NULL, REGISTRIES_MAX * sizeof *sections, PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    sections = memory == MAP_FAILED ? NULL : memory;
    return sections != NULL;
}

uint64_t base_id_of(const struct registry_request *state)
{
    if (!state->came_to_gateway_address)
        return 0;
    uint64_t parameter =
        state->link_parameter.length ? record_subject(state->link_parameter, 0) : 0;
    return record_subject(state->base, parameter) | SCORE_MAX;
}

static _Atomic uint64_t *places_of(const struct registry *registry)
{
    ptrdiff_t number = registry - proxy.config->registries.items;
    ASSERT(number >= 0 && number < REGISTRIES_MAX);
    return sections[number];
}

/* A use adds to the score of a usual base. That of any other takes from the lowest score, and gets
 * the place once that is spent. So made-up bases only take that one place from each other. */
void base_count_use(const struct registry *registry, uint64_t base_id)
{
    _Atomic uint64_t *places = places_of(registry);
    size_t weakest = 0;
    uint64_t weakest_word = SCORE_MAX;
    if (!base_id)
        return;
    for (size_t i = 0; i < PLACES; i++) {
        uint64_t word = places[i];
        if ((word | SCORE_MAX) == base_id) {
            if (word != base_id)
                places[i] = word + 1;
            return;
        }
        if ((word & SCORE_MAX) <= (weakest_word & SCORE_MAX)) {
            weakest = i;
            weakest_word = word;
        }
    }
    /* A section's first base is most likely the right one. Any other must come twice. */
    if (places[0] == 0)
        places[0] = base_id;
    else if (!record_exists(record_read(RECORD_BASE_SEEN, base_id)))
        record_write(RECORD_BASE_SEEN, base_id, NULL);
    else
        places[weakest] = weakest_word & SCORE_MAX ? weakest_word - 1 : base_id - SCORE_MAX + 1;
}

bool base_is_usual(const struct registry *registry, uint64_t base_id)
{
    bool is_usual = base_id == 0;
    for (size_t i = 0; i < PLACES; i++)
        is_usual |= (places_of(registry)[i] | SCORE_MAX) == base_id;
    return is_usual;
}
