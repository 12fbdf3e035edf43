/* The table of plans is set-associative, by file. */
#include "server/disk/plans.h"

#include <sys/mman.h>

#include "server/disk/index.h"

enum {
    BUCKETS = 128,
    WAYS = 32,
};

struct plan {
    _Atomic uint64_t file;
    _Atomic uint64_t first, end; /* in slices */
    _Atomic uint32_t mark;       /* of the worker; the plan is free if that worker is not alive */
    _Atomic uint32_t version;
};

static struct plan *plans;

size_t plans_size(void)
{
    return sizeof *plans * BUCKETS * WAYS;
}

bool plans_open(void)
{
    plans = mmap(NULL, plans_size(), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    return plans != MAP_FAILED;
}

static struct plan *bucket_of(uint64_t file)
{
    return &plans[file_bucket(file, BUCKETS) * WAYS];
}

struct plan *plan_begin(uint64_t file, uint64_t first, uint64_t end)
{
    for (struct plan *plan = bucket_of(file); plan < bucket_of(file) + WAYS; plan++) {
        uint32_t mark = plan->mark;
        if (slice_is_coming(mark) ||
            !atomic_compare_exchange_strong(&plan->mark, &mark, slice_own_mark()))
            continue;
        plan->end = 0; /* a dead worker's run must not pass for one of this file */
        plan->file = file;
        plan->first = first;
        plan->end = end;
        return plan;
    }
    return NULL;
}

void plan_end(struct plan *plan)
{
    if (!plan)
        return;
    plan->end = 0;
    plan->version++;
    plan->mark = 0;
}

struct planned plan_find(uint64_t file, uint64_t slice)
{
    for (const struct plan *plan = bucket_of(file); plan < bucket_of(file) + WAYS; plan++) {
        uint32_t version = plan->version;
        uint64_t end = plan->end;
        if (plan->file == file && plan->first <= slice && slice < end &&
            slice_is_coming(plan->mark))
            return (struct planned){.end = end, .version = &plan->version, .seen = version};
    }
    return (struct planned){0};
}
