/* Misuse of the store is caught. Each mistake is made in a child, whose stderr is checked. */
#include <sys/resource.h>
#include <sys/wait.h>

#include "shm/object/body.h"
#include "shm/object/poison.h"
#include "shm/store/evict.h"
#include "shm/store/purge.h"
#include "tests/support/scratch_store.h"
#include "tests/support/testing.h"

enum {
    KEY = 1,
    LENGTH = 1000
};

static struct scratch_store scratch;
static struct store *const store = &scratch.store;
static volatile char sink;

/* Calls `mistake` in a child, on a pinned entry of a new store. Returns the child's stderr. */
static const char *stderr_after(void (*mistake)(struct entry *entry))
{
    static char output[16 * 1024];
    FILE *errors = tmpfile();
    assert_non_null(errors);
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        dup2(fileno(errors), STDERR_FILENO);
        scratch_open(&scratch, CACHE_SIZE_MIN, POLICY_LRU);
        scratch_put(store, KEY, LENGTH);
        mistake(scratch_find(store, KEY));
        _exit(0);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    rewind(errors);
    output[fread(output, 1, sizeof output - 1, errors)] = '\0';
    fclose(errors);
    assert_int_not_equal(status, 0);
    return output;
}

static void skip_without_poisoning(void)
{
#ifndef POOL_POISONING
    skip();
#endif
}

static void free_entry(struct entry *entry)
{
    purge_entry(store, entry);
    store_release(store, entry);
    store_apply_pending(store);
}

static void evict_without_the_semaphore(struct entry *entry)
{
    evict_retire_locked(&scratch.segment, entry);
}

static void rank_without_the_semaphore(struct entry *entry)
{
    ranking_promote(&scratch.segment.ranking, entry_id_of(&scratch.segment.pool, entry), 0);
}

static void a_change_needs_the_semaphore(void **state)
{
    assert_contains(stderr_after(evict_without_the_semaphore), "semaphore_is_held_for");
    assert_contains(stderr_after(rank_without_the_semaphore), "semaphore_is_held_for");
}

static void lock_twice(struct entry *entry)
{
    store_lock(store);
    store_lock(store);
}

static void taking_the_semaphore_twice_aborts_instead_of_hanging(void **state)
{
    assert_contains(stderr_after(lock_twice), "!locked_journal");
}

static void hit_without_a_pin(struct entry *entry)
{
    store_release(store, entry);
    store_record_hit(store, entry);
}

static void a_hit_needs_a_pin(void **state)
{
    assert_contains(stderr_after(hit_without_a_pin), "pins.c");
}

static void read_freed_key(struct entry *entry)
{
    free_entry(entry);
    sink = entry->text[0];
}

static void read_freed_body(struct entry *entry)
{
    struct body_reader reader = body_open(&scratch.segment.pool, entry);
    struct bytes piece = body_read(&reader, LENGTH);
    free_entry(entry);
    sink = piece.data[LENGTH / 2];
}

static void the_sanitizer_reports_a_use_after_free_by_the_sole_user(void **state)
{
    skip_without_poisoning();
    assert_contains(stderr_after(read_freed_key), "AddressSanitizer: use-after-poison");
    assert_contains(stderr_after(read_freed_body), "AddressSanitizer: use-after-poison");
}

static void free_in_another_process(struct entry *entry)
{
    purge_entry(store, entry);
    store_release(store, entry);
    pid_t other = fork();
    if (other == 0)
        _exit(!store_apply_pending(store));
    waitpid(other, NULL, 0);
}

static void open_entry_that_another_freed(struct entry *entry)
{
    free_in_another_process(entry);
    body_open(&scratch.segment.pool, entry);
}

static void read_body_that_another_freed(struct entry *entry)
{
    struct body_reader reader = body_open(&scratch.segment.pool, entry);
    free_in_another_process(entry);
    body_read(&reader, LENGTH);
}

static void an_assertion_catches_a_use_after_another_process_freed(void **state)
{
    skip_without_poisoning();
    assert_contains(stderr_after(open_entry_that_another_freed), "entry_state_is_valid");
    assert_contains(stderr_after(read_body_that_another_freed), "<= BODY_ABANDONED");
}

/* The parent's sanitizer knew the object's memory as free before the fork. */
static void reading_what_another_process_stored_is_no_mistake(void **state)
{
    scratch_open(&scratch, CACHE_SIZE_MIN, POLICY_LRU);
    pid_t other = fork();
    if (other == 0)
        _exit(!scratch_put(store, KEY, LENGTH));
    assert_int_equal(waitpid(other, NULL, 0), other);
    struct entry *entry = scratch_find(store, KEY);
    assert_true(entry && scratch_body_is_right(store, entry, KEY));
    store_release(store, entry);
    scratch_close(&scratch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_change_needs_the_semaphore),
        cmocka_unit_test(taking_the_semaphore_twice_aborts_instead_of_hanging),
        cmocka_unit_test(a_hit_needs_a_pin),
        cmocka_unit_test(the_sanitizer_reports_a_use_after_free_by_the_sole_user),
        cmocka_unit_test(an_assertion_catches_a_use_after_another_process_freed),
        cmocka_unit_test(reading_what_another_process_stored_is_no_mistake),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
