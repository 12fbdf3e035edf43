/* The pool's free lists, by size. A free run has its size at both ends, so that it can be
 * merged. */
#include "shm/object/pool.h"

#include "shm/object/poison.h"

/* The header at the start of a free run. The run's last word repeats its size, so that the run
 * after it can find this header. */
struct free_run {
    uint32_t granules;
    uint32_t previous;
    uint32_t next;
};

static_assert(sizeof(struct free_run) <= POISON_SPARED_AT_START, "poison would overwrite it");

/* Short runs have a bin for each size. Longer ones have sixteen for each power of two. */
enum {
    EXACT_BITS = 6,
    STEP_BITS = 4,
    NO_BIN = POOL_BINS,
};

static uint32_t bin_of(uint32_t granules)
{
    if (granules < 1U << EXACT_BITS)
        return granules;
    uint32_t power = 31 - (uint32_t)__builtin_clz(granules);
    uint32_t step = (granules >> (power - STEP_BITS)) % (1U << STEP_BITS);
    return (1U << EXACT_BITS) + ((power - EXACT_BITS) << STEP_BITS) + step;
}

static struct free_run *free_run_at(const struct pool *pool, uint32_t start)
{
    return pool_at(pool, start);
}

/* Returns the last word of the free run that ends just before granule `end`. */
static uint32_t *size_before(const struct pool *pool, uint32_t end)
{
    uint32_t *first_word = pool_at(pool, end);
    return first_word - 1;
}

static bool bit_is_set(const uint64_t *bits, uint32_t bit)
{
    return bits[bit / 64] >> (bit % 64) & 1;
}

static void set_bit(const struct pool *pool, uint64_t *bits, uint32_t bit, bool value)
{
    uint64_t mask = UINT64_C(1) << (bit % 64);
    uint64_t *word = &bits[bit / 64];
    JOURNAL_SET(pool->journal, *word, value ? *word | mask : *word & ~mask);
}

static void mark_edges(const struct pool *pool, struct run run, bool free)
{
    set_bit(pool, pool->edges, run.start, free);
    set_bit(pool, pool->edges, run.start + run.granules - 1, free);
}

static void link_free_run(const struct pool *pool, struct run run)
{
    struct pool_state *state = pool->state;
    uint32_t bin = bin_of(run.granules);
    struct free_run header = {.granules = run.granules, .next = state->bins[bin]};
    poison_lift(pool, free_run_at(pool, run.start), sizeof header);
    JOURNAL_SET(pool->journal, *free_run_at(pool, run.start), header);
    JOURNAL_SET(pool->journal, *size_before(pool, run.start + run.granules), run.granules);
    if (header.next)
        JOURNAL_SET(pool->journal, free_run_at(pool, header.next)->previous, run.start);
    else
        set_bit(pool, state->filled_bins, bin, true);
    JOURNAL_SET(pool->journal, state->bins[bin], run.start);
    JOURNAL_SET(pool->journal, state->free_granules, state->free_granules + run.granules);
    mark_edges(pool, run, true);
}

static struct run unlink_free_run(const struct pool *pool, uint32_t start)
{
    struct pool_state *state = pool->state;
    const struct free_run *header = free_run_at(pool, start);
    struct run run = {start, header->granules};
    /* The sizes at the two ends differ if something has written to the run since it was freed. */
    ASSERT(pool_holds(pool, run) && *size_before(pool, start + run.granules) == run.granules);
    uint32_t bin = bin_of(run.granules);
    /* The run's next owner overwrites both ends without the journal, so they are saved here. */
    journal_save(pool->journal, header, sizeof *header);
    journal_save(pool->journal, size_before(pool, start + run.granules), sizeof(uint32_t));

    uint32_t *link =
        header->previous ? &free_run_at(pool, header->previous)->next : &state->bins[bin];
    JOURNAL_SET(pool->journal, *link, header->next);
    if (header->next)
        JOURNAL_SET(pool->journal, free_run_at(pool, header->next)->previous, header->previous);
    if (!state->bins[bin])
        set_bit(pool, state->filled_bins, bin, false);
    JOURNAL_SET(pool->journal, state->free_granules, state->free_granules - run.granules);
    mark_edges(pool, run, false);
    return run;
}

static uint32_t first_bin_from(const struct pool_state *state, uint32_t bin)
{
    for (; bin < POOL_BINS; bin = (bin / 64 + 1) * 64) {
        uint64_t filled = state->filled_bins[bin / 64] >> (bin % 64);
        if (filled)
            return bin + (uint32_t)__builtin_ctzll(filled);
    }
    return NO_BIN;
}

static uint32_t last_bin(const struct pool_state *state)
{
    for (uint32_t word = POOL_BINS / 64; word-- > 0;)
        if (state->filled_bins[word])
            return word * 64 + 63 - (uint32_t)__builtin_clzll(state->filled_bins[word]);
    return NO_BIN;
}

static uint32_t choose_run(const struct pool *pool, uint32_t least, uint32_t want)
{
    const struct pool_state *state = pool->state;
    uint32_t closest = state->bins[bin_of(want)];
    if (closest && free_run_at(pool, closest)->granules >= want)
        return closest;
    uint32_t bin = first_bin_from(state, bin_of(want) + 1);
    if (bin == NO_BIN)
        bin = last_bin(state);
    if (bin == NO_BIN || free_run_at(pool, state->bins[bin])->granules < least)
        return 0;
    return state->bins[bin];
}

struct run pool_take_locked(const struct pool *pool, uint32_t least, uint32_t want)
{
    ASSERT(semaphore_is_held_for(pool->journal));
    ASSERT(0 < least && least <= want);
    uint32_t start = choose_run(pool, least, want);
    if (!start)
        return (struct run){0};
    struct run run = unlink_free_run(pool, start);
    if (run.granules > want) {
        link_free_run(pool, (struct run){start + want, run.granules - want});
        run.granules = want;
    }
    poison_lift(pool, pool_at(pool, run.start), (size_t)run.granules * GRANULE);
    return run;
}

void pool_give_locked(const struct pool *pool, struct run run)
{
    ASSERT(semaphore_is_held_for(pool->journal));
    ASSERT(pool_holds(pool, run));
    uint32_t end = run.start + run.granules;
    /* An edge of a free run within `run` would mean that the run is being freed twice. */
    ASSERT(!bit_is_set(pool->edges, run.start) && !bit_is_set(pool->edges, end - 1));
    if (end < pool->granules && bit_is_set(pool->edges, end))
        run.granules += unlink_free_run(pool, end).granules;
    if (bit_is_set(pool->edges, run.start - 1)) {
        struct run before = unlink_free_run(pool, run.start - *size_before(pool, run.start));
        run = (struct run){before.start, before.granules + run.granules};
    }
    link_free_run(pool, run);
}

size_t pool_edges_size(uint32_t granules)
{
    return ((size_t)granules / 64 + 1) * sizeof(uint64_t);
}

void pool_format(const struct pool *pool)
{
    /* Granule 0 is never handed out, so that 0 can mean "none". */
    link_free_run(pool, (struct run){1, pool->granules - 1});
    journal_commit(pool->journal);
}

static bool is_sound_run(const struct pool *pool, uint32_t start, uint32_t previous, uint32_t bin)
{
    if (start >= pool->granules)
        return false;
    const struct free_run *header = free_run_at(pool, start);
    uint32_t end = start + header->granules;
    return pool_holds(pool, (struct run){start, header->granules}) &&
           header->previous == previous && bin_of(header->granules) == bin &&
           *size_before(pool, end) == header->granules && bit_is_set(pool->edges, start) &&
           bit_is_set(pool->edges, end - 1) && !bit_is_set(pool->edges, start - 1);
}

static uint64_t count_edges(const struct pool *pool)
{
    uint64_t edges = 0;
    for (size_t word = 0; word < pool_edges_size(pool->granules) / sizeof(uint64_t); word++)
        edges += (uint64_t)__builtin_popcountll(pool->edges[word]);
    return edges;
}

const char *pool_check(const struct pool *pool, bool (*visit)(void *, struct run), void *context)
{
    const struct pool_state *state = pool->state;
    uint64_t granules = 0;
    uint64_t edges = 0;
    for (uint32_t bin = 0; bin < POOL_BINS; bin++) {
        if (bit_is_set(state->filled_bins, bin) != (state->bins[bin] != 0))
            return "the summary of the free lists is wrong";
        uint32_t previous = 0;
        for (uint32_t start = state->bins[bin]; start; start = free_run_at(pool, start)->next) {
            if (!is_sound_run(pool, start, previous, bin))
                return "a free list is broken";
            struct run run = {start, free_run_at(pool, start)->granules};
            if (!visit(context, run))
                return "free space overlaps other space";
            granules += run.granules;
            edges += run.granules == 1 ? 1 : 2;
            previous = start;
        }
    }
    if (granules != state->free_granules || edges != count_edges(pool))
        return "the account of free space is wrong";
    return NULL;
}
