/*
 * A worker dies at each step that changes the segment in turn; then it is repaired as the master
 * would, or as the next start would, and checked. Each death is in a private copy of the segment.
 */
#define CRASH_POINTS

#include "shm/object/body.h"
#include "shm/segment/semaphore.h"
#include "shm/store/cache_lock.h"
#include "shm/store/check.h"
#include "shm/store/purge.h"
#include "shm/store/repair.h"
#include "shm/watch/inspect.h"
#include "tests/support/scratch_store.h"
#include "tests/support/testing.h"

enum {
    VICTIM = 2,
    KEYS = 400,
    KEPT = 5000
};

static jmp_buf death;
static unsigned steps_left;

void crash_point(void)
{
    if (steps_left && --steps_left == 0)
        longjmp(death, 1);
}

static void store_with_evictions(struct store *store)
{
    struct new_object object = scratch_object(store, KEYS, LENGTH_UNKNOWN);
    struct fill fill;
    struct cache_lock lock;
    cache_lock_try(store->segment, VICTIM, object.hash, &lock);
    assert_true(fill_begin(&fill, store, &object) && fill_publish(&fill));
    cache_lock_release(&lock);
    assert_true(scratch_append(&fill, KEYS, 9000) && fill_finish(&fill));
}

static void free_several_extents(struct store *store)
{
    store_with_evictions(store);
    struct new_object object = scratch_object(store, KEYS, 0);
    assert_int_equal(purge_key(store, object.key, object.hash), 1);
}

/* Enough hits to split and merge nodes. */
static void apply_hits(struct store *store)
{
    for (uint32_t key = 0, hits = 0; hits < 45; key = (key + 1) % KEYS)
        hits += scratch_hit(store, key);
    store_apply_pending(store);
}

static void renew_replace_and_purge(struct store *store)
{
    struct fill fill;
    struct entry *old = scratch_find(store, KEYS - 1);
    struct new_object object = scratch_object(store, KEYS - 1, 0);
    assert_true(fill_begin_renewal(&fill, store, &object, old) && fill_finish(&fill));
    store_release(store, old);
    store_apply_pending(store);
    scratch_put(store, KEYS - 1, 3000);
    object = scratch_object(store, KEYS - 1, 5000);
    purge_key(store, object.key, object.hash);
    assert_true(fill_begin(&fill, store, &object));
    fill_abandon(&fill);
}

static void assert_whole(struct store *master, uint32_t least_objects)
{
    const struct segment *segment = master->segment;
    store_lock(master);
    assert_null(check_structure_locked(segment));
    store_unlock(master);
    assert_int_equal(inspect_pinned(segment), 0);
    assert_int_equal(
        segment->header->holdings.filling.count + segment->header->holdings.retired.count, 0);
    assert_true(stack_count(&segment->ranking.stack) >= least_objects);
    assert_true(scratch_hit(master, KEPT));
    for (uint32_t key = 0; key <= KEYS; key++) {
        struct entry *entry = scratch_find(master, key);
        if (entry) {
            assert_null(check_content(segment, entry));
            store_release(master, entry);
        }
    }
    struct cache_lock lock;
    assert_int_equal(
        cache_lock_try(segment, MASTER_SLOT, scratch_object(master, KEYS, 0).hash, &lock),
        CACHE_LOCK_ACQUIRED);
    assert_true(scratch_put(master, KEYS + 1, 2000));
}

/* Returns true if it died. */
static bool run_until_step(struct store *victim, void (*job)(struct store *), unsigned step)
{
    steps_left = step;
    if (setjmp(death)) {
        locked_journal = NULL; /* a real death would take this variable with it */
        return true;
    }
    job(victim);
    steps_left = 0;
    return false;
}

/* Other processes go on, and may read a retired body, before the master frees what the dead one
 * left. */
static void assert_retired_bodies_are_readable(const struct segment *segment)
{
    for (entry_id id = segment->header->holdings.retired.first; id;
         id = entry_at(&segment->pool, id)->next) {
        struct body_reader reader = body_open(&segment->pool, entry_at(&segment->pool, id));
        uint64_t capacity = extent_capacity(reader.body, reader.extent);
        for (struct extent *extent = reader.extent; extent->next;) {
            extent = pool_at(&segment->pool, extent->next);
            capacity += extent_capacity(reader.body, extent);
        }
        assert_true(reader.body->filled <= capacity);
        assert_true(reader.body->state != BODY_COMPLETE ||
                    reader.body->filled == reader.body->length);
    }
}

static void repair(struct store *master, bool as_restart)
{
    const struct segment *segment = master->segment;
    if (as_restart) {
        assert_null(repair_segment(segment));
        return;
    }
    semaphore_record_death(segment, &segment->slots[VICTIM]);
    assert_true(semaphore_repair(segment));
    assert_retired_bodies_are_readable(segment);
    repair_slot(master, VICTIM);
}

static void die_at_each_step(void (*job)(struct store *), uint32_t may_evict)
{
    static struct scratch_store original;
    static struct segment copy;
    static struct store victim;
    static struct store master;
    scratch_open(&original, CACHE_SIZE_MIN, POLICY_ADAPTIVE);
    for (uint32_t key = 0; key < KEYS; key++)
        scratch_put(&original.store, key, 400 + key % 300);
    scratch_put(&original.store, KEPT, 100);
    struct entry *kept = scratch_find(&original.store, KEPT);
    store_promote(&original.store, kept);
    store_release(&original.store, kept);
    uint32_t objects = stack_count(&original.segment.ranking.stack);
    unsigned step = 0;
    for (bool died = true; died;) {
        assert_null(segment_map(&copy, original.segment.fd, SEGMENT_COPY));
        assert_true(store_open(&victim, &copy, VICTIM) && store_open(&master, &copy, MASTER_SLOT));
        died = run_until_step(&victim, job, ++step);
        repair(&master, step % 16 == 0);
        assert_whole(&master, objects - may_evict);
        pins_close(&victim.pins);
        store_close(&master);
        segment_unmap(&copy);
    }
    print_message("died at each of %u steps\n", step - 1);
    assert_true(step > 200);
    scratch_close(&original);
}

static void death_while_storing(void **state)
{
    die_at_each_step(store_with_evictions, 40);
}

static void death_while_freeing_a_long_body(void **state)
{
    die_at_each_step(free_several_extents, 40);
}

static void death_while_applying_hits(void **state)
{
    die_at_each_step(apply_hits, 0);
}

static void death_while_renewing_or_purging(void **state)
{
    die_at_each_step(renew_replace_and_purge, 30);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(death_while_storing),
        cmocka_unit_test(death_while_freeing_a_long_body),
        cmocka_unit_test(death_while_applying_hits),
        cmocka_unit_test(death_while_renewing_or_purging),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
