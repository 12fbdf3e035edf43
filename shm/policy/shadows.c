/*
 * Feeds sampled requests to the shadow caches, adjusts the rate of sampling, and turns the shadows'
 * misses into estimates.
 */
#include "shm/policy/shadows.h"

#include <math.h>

#include "shm/policy/tuner.h"

enum {
    /* Sampling is adjusted to keep the number of objects in a shadow of the real cache's size
     * between these two bounds. */
    OBJECTS_MOST = 2048,
    OBJECTS_LEAST = OBJECTS_MOST / 8,
    SAMPLE_BITS_MAX = 20,
    REVIEW_LEAST = 16,
    SAMPLED_TO_ESTIMATE = 1000,
    SAMPLED_TO_FADE = 1 << 22,
};

/* Each review multiplies a shadow's recent misses by this factor. There are about four reviews in
 * the time that the twin takes to replace its objects. */
#define REVIEW_FADE 0.97

/* In a design, these stand for whatever the real cache is set to. */
enum {
    REAL_POLICY = POLICY_COUNT,
    REAL_DISTANCE = SHARE_WHOLE + 1
};

const struct shadow_design shadow_designs[SHADOWS] = {
    [SHADOW_SIZE_WEIGHTS] = {.policy = POLICY_ADAPTIVE,
                             .distance = REAL_DISTANCE,
                             .size_factor = 1,
                             .size_weight = 0},
    {.policy = POLICY_ADAPTIVE, .distance = REAL_DISTANCE, .size_factor = 1, .size_weight = 0.25F},
    {.policy = POLICY_ADAPTIVE, .distance = REAL_DISTANCE, .size_factor = 1, .size_weight = 0.5F},
    {.policy = POLICY_ADAPTIVE, .distance = REAL_DISTANCE, .size_factor = 1, .size_weight = 1},
    [SHADOW_TWIN] = {.policy = REAL_POLICY, .distance = REAL_DISTANCE, .size_factor = 1},
    [SHADOW_DISTANCES] = {.policy = REAL_POLICY,
                          .distance = ADAPTIVE_FIRST_DISTANCE,
                          .size_factor = 1},
    {.policy = REAL_POLICY, .distance = 100000, .size_factor = 1},
    {.policy = REAL_POLICY, .distance = 250000, .size_factor = 1},
    {.policy = REAL_POLICY, .distance = 500000, .size_factor = 1},
    {.policy = REAL_POLICY, .distance = 750000, .size_factor = 1},
    {.policy = REAL_POLICY, .distance = SHARE_WHOLE, .size_factor = 1},
    [SHADOW_LRU] = {.policy = POLICY_LRU, .distance = SHARE_WHOLE, .size_factor = 1},
    {.policy = POLICY_ADAPTIVE, .distance = REAL_DISTANCE, .size_factor = 1},
    {.policy = POLICY_MODIFIED, .distance = REAL_DISTANCE, .size_factor = 1},
    {.policy = POLICY_LRU_DISTANCE, .distance = REAL_DISTANCE, .size_factor = 1},
    [SHADOW_SIZES] = {.policy = REAL_POLICY, .distance = REAL_DISTANCE, .size_factor = 0.5},
    {.policy = REAL_POLICY, .distance = REAL_DISTANCE, .size_factor = 2},
    {.policy = REAL_POLICY, .distance = REAL_DISTANCE, .size_factor = 4},
};

/* The limit has room to spare, since policies differ in how many objects they keep. */
static uint32_t item_limit_of(enum shadow_id id)
{
    return (uint32_t)(shadow_designs[id].size_factor * OBJECTS_MOST * 1.25);
}

enum {
    STATE_SIZE = (sizeof(struct shadows_state) + 63) / 64 * 64
};

size_t shadows_size(void)
{
    size_t size = STATE_SIZE;
    for (enum shadow_id id = 0; id < SHADOWS; id++)
        size += model_size(item_limit_of(id));
    return size;
}

static struct tuning tuning_of(const struct ranking *real, enum shadow_id id)
{
    struct tuning tuning = real->state->tuning;
    if (shadow_designs[id].policy != REAL_POLICY)
        tuning.policy = shadow_designs[id].policy;
    if (shadow_designs[id].distance != REAL_DISTANCE)
        tuning.distance = shadow_designs[id].distance;
    return tuning;
}

static void set_changing(struct shadows_state *state, bool changing)
{
    atomic_signal_fence(memory_order_seq_cst);
    state->changing = changing;
    atomic_signal_fence(memory_order_seq_cst);
    crash_point();
}

/* Copies the tuned distance and size weight to the shadows. A cache of another size would tune
 * itself to another distance. The traffic's bursts decide how many objects must fit below the entry
 * line, so that number is kept the same, short of the whole stack. */
static void copy_tuned_values(const struct ranking *real)
{
    const struct shadows *shadows = real->shadows;
    uint32_t tuned = tuner_distance(real);
    for (enum shadow_id id = 0; id < shadows->running; id++) {
        double most = fmax(tuned, shadow_designs[SHADOW_POLICIES - 2].distance);
        double distance =
            fmax(tuned / shadow_designs[id].size_factor, shadow_designs[SHADOW_DISTANCES].distance);
        struct ranking_state *own = &shadows->models[id].state->ranking;
        own->tuned_distance = (uint32_t)fmin(distance, most);
        own->size_weight =
            id < SHADOW_TWIN ? shadow_designs[id].size_weight : real->state->size_weight;
    }
}

static void reset_shadows(const struct ranking *real, struct sampling sampling)
{
    const struct shadows *shadows = real->shadows;
    *shadows->state = (struct shadows_state){
        .changing = true, .sampling = sampling, .optimise = real->state->tuning.optimise};
    real->state->size_weight = tuner_first_size_weight(real);
    for (enum shadow_id id = 0; id < shadows->running; id++)
        model_format(&shadows->models[id], tuning_of(real, id));
    copy_tuned_values(real);
    set_changing(shadows->state, false);
}

void shadows_format(const struct ranking *real, double capacity, double likely_object_size)
{
    uint32_t bits = 0;
    while (bits < SAMPLE_BITS_MAX &&
           capacity / likely_object_size > (double)OBJECTS_MOST * (1U << bits))
        bits++;
    reset_shadows(real, (struct sampling){.capacity = capacity, .bits = bits});
}

void shadows_set_capacity(const struct ranking *real, double capacity)
{
    ASSERT(semaphore_is_held_for(real->stack.journal));
    real->shadows->state->sampling.capacity = capacity;
}

static void scale_totals(struct totals *totals, double factor)
{
    totals->requests *= factor;
    totals->bytes *= factor;
}

static void fade(struct shadows_state *state, double factor)
{
    state->sampled *= factor;
    scale_totals(&state->asked, factor);
    scale_totals(&state->missed, factor);
    for (enum shadow_id id = 0; id < SHADOWS; id++)
        scale_totals(&state->misses[id], factor);
}

static void on_retune(const struct ranking *real)
{
    ASSERT(semaphore_is_held_for(real->stack.journal));
    const struct shadows *shadows = real->shadows;
    struct shadows_state *state = shadows->state;
    for (enum shadow_id id = 0; id < shadows->running; id++)
        ranking_retune(&shadows->models[id].ranking, tuning_of(real, id));
    if (state->optimise != real->state->tuning.optimise) {
        state->optimise = real->state->tuning.optimise;
        real->state->size_weight = tuner_first_size_weight(real);
        copy_tuned_values(real);
    }
    /* Keep just enough of the past to go on estimating, so that requests under the new tuning soon
     * outweigh it. */
    if (state->sampled > SAMPLED_TO_ESTIMATE + 1)
        fade(state, (SAMPLED_TO_ESTIMATE + 1) / state->sampled);
}

/* Returns the most objects in any shadow that tunes. A shadow that favours small objects holds many
 * more than the twin, and would miss as if it were smaller if it ran out of items. */
static uint32_t count_in_fullest(const struct shadows *shadows)
{
    uint32_t most = 0;
    for (enum shadow_id id = 0; id < SHADOWS_THAT_TUNE; id++)
        if (model_count(&shadows->models[id]) > most)
            most = model_count(&shadows->models[id]);
    return most;
}

static void adjust_sampling(const struct ranking *real)
{
    const struct shadows *shadows = real->shadows;
    struct shadows_state *state = shadows->state;
    struct sampling *sampling = &state->sampling;
    uint32_t count = model_count(&shadows->models[SHADOW_TWIN]);
    uint32_t fullest = count_in_fullest(shadows);
    if (fullest > OBJECTS_MOST && sampling->bits < SAMPLE_BITS_MAX) {
        sampling->bits++;
    } else if (state->twin_evicts && count < OBJECTS_LEAST && fullest < OBJECTS_MOST / 4 &&
               sampling->bits > 0 && stack_count(&real->stack) >> sampling->bits < OBJECTS_LEAST) {
        sampling->bits--;
        state->twin_evicts = false;
    } else {
        return;
    }
    for (enum shadow_id id = 0; id < shadows->running; id++)
        model_resample(&shadows->models[id], sampling);
}

/* Lets the tuner choose, ages the recent misses, and adjusts the rate of sampling. */
static void review(const struct ranking *real)
{
    struct shadows_state *state = real->shadows->state;
    if (state->twin_evicts) {
        tuner_choose(real);
        copy_tuned_values(real);
    }
    for (enum shadow_id id = 0; id < SHADOWS; id++)
        scale_totals(&state->recent_misses[id], REVIEW_FADE);
    adjust_sampling(real);
    state->until_review = REVIEW_LEAST + model_count(&real->shadows->models[SHADOW_TWIN]) / 4;
}

static void add(struct totals *totals, double requests, const struct rank *object)
{
    totals->requests += requests;
    totals->bytes += requests * (object->size * rank_body_share(object));
}

static void run_sample(const struct ranking *real, const struct rank *object, float copies)
{
    const struct shadows *shadows = real->shadows;
    struct shadows_state *state = shadows->state;
    uint32_t twin_count = model_count(&shadows->models[SHADOW_TWIN]);
    bool twin_missed = false;
    for (enum shadow_id id = 0; id < shadows->running; id++) {
        if (model_request(&shadows->models[id], object, copies,
                          state->sampling.capacity * shadow_designs[id].size_factor))
            continue;
        twin_missed |= id == SHADOW_TWIN;
        add(&state->misses[id], copies, object);
        add(&state->recent_misses[id], copies, object);
    }
    if (++state->sampled > SAMPLED_TO_FADE)
        fade(state, 0.5);
    if (!twin_missed)
        return;
    state->twin_evicts |= model_count(&shadows->models[SHADOW_TWIN]) <= twin_count;
    if (state->until_review-- == 0)
        review(real);
}

static void on_request(const struct ranking *real, const struct rank *object, bool hit)
{
    ASSERT(semaphore_is_held_for(real->stack.journal));
    struct shadows_state *state = real->shadows->state;
    if (state->changing)
        reset_shadows(real, state->sampling);
    add(&state->asked, 1, object);
    if (!hit)
        add(&state->missed, 1, object);
    float copies = sampling_copies(&state->sampling, object);
    if (copies == 0)
        return;
    set_changing(state, true);
    run_sample(real, object, copies);
    set_changing(state, false);
}

void shadows_attach(struct shadows *shadows, void *block, enum ranking_tier tier)
{
    shadows->state = block;
    shadows->running = SHADOWS;
    shadows->on_request = on_request;
    shadows->on_retune = on_retune;
    char *next = (char *)block + STATE_SIZE;
    for (enum shadow_id id = 0; id < SHADOWS; id++) {
        model_attach(&shadows->models[id], next, item_limit_of(id));
        shadows->models[id].ranking.tier = tier;
        next += model_size(item_limit_of(id));
    }
}

static void add_totals(struct totals *totals, struct totals more)
{
    totals->requests += more.requests;
    totals->bytes += more.bytes;
}

void shadows_count_unranked(const struct ranking *real, struct totals hits, struct totals misses)
{
    ASSERT(semaphore_is_held_for(real->stack.journal));
    struct shadows_state *state = real->shadows->state;
    state->sampled += ldexp(hits.requests + misses.requests, -(int)state->sampling.bits);
    add_totals(&state->asked, hits);
    add_totals(&state->asked, misses);
    add_totals(&state->missed, misses);
    for (enum shadow_id id = 0; id < SHADOWS; id++)
        add_totals(&state->misses[id], misses);
}

void shadows_forget_requests(const struct ranking *real)
{
    ASSERT(semaphore_is_held_for(real->stack.journal));
    struct shadows_state *state = real->shadows->state;
    fade(state, 0);
    memset(state->recent_misses, 0, sizeof state->recent_misses);
    copy_tuned_values(real);
}

bool shadows_have_estimates(const struct ranking *real)
{
    return real->shadows->state->sampled >= SAMPLED_TO_ESTIMATE;
}

/* Estimates the hit ratio of a shadow's settings. Whether a few very popular keys fall in the
 * sample sways a shadow's hits far more than its misses. So the real cache's misses are scaled by
 * how the shadow's compare with the twin's. */
static double estimate(double asked, double missed, double twin_misses, double misses)
{
    double ratio = 1 - (twin_misses > 0 ? missed * misses / twin_misses : missed) / asked;
    return ratio > 1 ? 1 : ratio > 0 ? ratio : 0;
}

/* Tells whether the shadow's settings are those of the real cache. Its misses may still differ from
 * the twin's, because of earlier settings, but choosing it would change nothing. */
static bool is_in_force(const struct ranking *real, enum shadow_id id)
{
    const struct tuning *tuning = &real->state->tuning;
    if (id >= SHADOW_POLICIES)
        return shadow_designs[id].policy == tuning->policy;
    bool is_tuned = tuning->distance == SHARE_AUTO && tuning->policy == POLICY_ADAPTIVE;
    return !is_tuned && shadow_designs[id].distance == ranking_distance(real);
}

struct what_if shadows_what_if(const struct ranking *real, enum shadow_id id)
{
    ASSERT(id < SHADOWS);
    const struct shadows_state *state = real->shadows->state;
    const struct totals *twin = &state->misses[SHADOW_TWIN];
    const struct totals *own = is_in_force(real, id) ? twin : &state->misses[id];
    struct tuning tuning = tuning_of(real, id);
    return (struct what_if){
        .policy = tuning.policy,
        .distance = tuning.distance,
        .size_factor = shadow_designs[id].size_factor,
        .hit_ratio =
            estimate(state->asked.requests, state->missed.requests, twin->requests, own->requests),
        .byte_hit_ratio =
            estimate(state->asked.bytes, state->missed.bytes, twin->bytes, own->bytes),
    };
}
