#include "shm/policy/shadows.h"

#include <math.h>

#include "shm/policy/tuner.h"

enum {
    /* Objects in a shadow of the real cache's size. Sampling is adjusted to keep within these. */
    OBJECTS_MOST = 2048,
    OBJECTS_LEAST = OBJECTS_MOST / 8,
    SAMPLE_BITS_MAX = 20,
    REVIEW_LEAST = 16,
    SAMPLED_TO_ESTIMATE = 1000,
    SAMPLED_TO_FADE = 1 << 22,
};

/* What is left of a shadow's recent misses after each review; there are four to a turnover. */
#define REVIEW_FADE 0.97

enum {
    REAL_POLICY = POLICY_COUNT,
    REAL_DISTANCE = SHARE_WHOLE + 1
};

const struct shadow_design shadow_designs[SHADOWS] = {
    [SHADOW_SIZE_WEIGHTS] = {POLICY_ADAPTIVE, REAL_DISTANCE, 1, 0},
    {POLICY_ADAPTIVE, REAL_DISTANCE, 1, 0.25F},
    {POLICY_ADAPTIVE, REAL_DISTANCE, 1, 0.5F},
    {POLICY_ADAPTIVE, REAL_DISTANCE, 1, 1},
    [SHADOW_TWIN] = {REAL_POLICY, REAL_DISTANCE, 1},
    [SHADOW_DISTANCES] = {REAL_POLICY, ADAPTIVE_FIRST_DISTANCE, 1},
    {REAL_POLICY, 100000, 1},
    {REAL_POLICY, 250000, 1},
    {REAL_POLICY, 500000, 1},
    {REAL_POLICY, 750000, 1},
    {REAL_POLICY, SHARE_WHOLE, 1},
    [SHADOW_LRU] = {POLICY_LRU, SHARE_WHOLE, 1},
    {POLICY_ADAPTIVE, REAL_DISTANCE, 1},
    {POLICY_MODIFIED, REAL_DISTANCE, 1},
    {POLICY_LRU_DISTANCE, REAL_DISTANCE, 1},
    [SHADOW_SIZES] = {REAL_POLICY, REAL_DISTANCE, 0.5},
    {REAL_POLICY, REAL_DISTANCE, 2},
    {REAL_POLICY, REAL_DISTANCE, 4},
};

/* With room to spare, since policies differ in how many objects they keep. */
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

void shadows_attach(struct shadows *shadows, void *block)
{
    shadows->state = block;
    shadows->running = SHADOWS;
    char *next = (char *)block + STATE_SIZE;
    for (enum shadow_id id = 0; id < SHADOWS; id++) {
        model_attach(&shadows->models[id], next, item_limit_of(id));
        next += model_size(item_limit_of(id));
    }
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

/* A cache of another size would tune itself anew. What the part below the entry line must hold is
 * set by the traffic's bursts, so it is taken to keep its length, short of the whole stack. */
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
    *shadows->state = (struct shadows_state){true, sampling, real->state->tuning.optimise};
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
    reset_shadows(real, (struct sampling){capacity, bits});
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

void shadows_retune(const struct ranking *real)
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
    /* Just enough of the past is kept to go on telling, and the present soon outweighs it. */
    if (state->sampled > SAMPLED_TO_ESTIMATE + 1)
        fade(state, (SAMPLED_TO_ESTIMATE + 1) / state->sampled);
}

/* Where size counts, the same room holds many more objects. A shadow that ran out of items would
 * miss as if it were smaller. */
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

static void add(struct totals *totals, double requests, float size)
{
    totals->requests += requests;
    totals->bytes += requests * size;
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
        add(&state->misses[id], copies, object->size);
        add(&state->recent_misses[id], copies, object->size);
    }
    if (++state->sampled > SAMPLED_TO_FADE)
        fade(state, 0.5);
    if (!twin_missed)
        return;
    state->twin_evicts |= model_count(&shadows->models[SHADOW_TWIN]) <= twin_count;
    if (state->until_review-- == 0)
        review(real);
}

void shadows_observe(const struct ranking *real, const struct rank *object, bool hit)
{
    ASSERT(semaphore_is_held_for(real->stack.journal));
    struct shadows_state *state = real->shadows->state;
    if (state->changing)
        reset_shadows(real, state->sampling);
    add(&state->asked, 1, object->size);
    if (!hit)
        add(&state->missed, 1, object->size);
    float copies = sampling_copies(&state->sampling, object);
    if (copies == 0)
        return;
    set_changing(state, true);
    run_sample(real, object, copies);
    set_changing(state, false);
}

bool shadows_can_tell(const struct ranking *real)
{
    return real->shadows->state->sampled >= SAMPLED_TO_ESTIMATE;
}

/* Whether a few very popular keys fall in the sample sways its hits far more than its misses. So
 * the real cache's misses are scaled by how a shadow's compare with the twin's. */
static double estimate(double asked, double missed, double twin_misses, double misses)
{
    double ratio = 1 - (twin_misses > 0 ? missed * misses / twin_misses : missed) / asked;
    return ratio > 1 ? 1 : ratio > 0 ? ratio : 0;
}

/* Its past differs from the twin's, but choosing it would change nothing. */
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
