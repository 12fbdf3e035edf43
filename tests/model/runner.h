/*
 * The seed runner that the model tests share. A seed stands for a scenario: a configuration and a
 * history of rounds, each of a few steps that are taken at the same moment.
 *
 * MODEL_SECONDS says for how long new seeds are begun, from CACHECTL_SEED on. A history that fails
 * is shortened for up to MODEL_SHRINK_SECONDS, and printed.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

/* A verdict lies in shared memory, since each play has a process of its own. */
struct verdict {
    size_t rounds, replies; /* that were played and judged */
    /* Empty if every promise was kept. The text before the first colon names the promise. */
    char fault[16384];
};

/* The runner copies a scenario byte by byte, so a scenario must own no memory. */
struct model {
    const char *name; /* as in "make model ONLY=NAME" */
    size_t scenario_size;
    size_t steps_max; /* in one round */
    void (*make)(void *scenario, uint64_t seed);
    void (*play)(const void *scenario, struct verdict *verdict);
    void (*print)(const void *scenario, FILE *out);
    size_t (*count_rounds)(const void *scenario);
    void (*drop_rounds)(void *scenario, size_t first, size_t count);
    /* Returns false if the round has no such step. */
    bool (*drop_step)(void *scenario, size_t round, size_t step);
};

/* Keeps the first fault only. `fault` may be NULL. */
void verdict_add_fault(struct verdict *verdict, const char *fault);

/* Plays seeds side by side, and fails the running cmocka test if any has a fault. */
void model_run(const struct model *model);
