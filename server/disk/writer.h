/* What the parts of the disk writer share. */
#pragma once

#include "server/disk/log.h"
#include "server/disk/tier.h"
#include "server/disk/u64_map.h"
#include "server/request/context.h"

enum {
    LOG_SLACK = 256 * 1024
};
#define HELD_WHILE_LOADING (UINT64_C(1) << 63)

struct disk_writer {
    struct disk_log log;
    uint64_t body_bytes, log_bytes; /* that the counted objects take, and would take in a new log */
    struct u64_map files;           /* how many counted objects each has */
    uint64_t growing_bytes;
    uint64_t open_pack;
    bool can_punch;           /* holes in files; if not, no new packs are made */
    struct u64_map unpunched; /* how many bytes each pack still takes for objects that have left */
};

extern struct disk_writer disk_writer;

/* space.c: what is in use, and giving it back. */

/* Takes an object into account, unless that has been done, and logs it if it has changed. */
void space_note(struct entry *entry);
void space_count(const struct entry *entry, struct place place);

/* Takes into account what an earlier disk writer of this run had. */
void space_count_again(void);

/* Logs the removal of what has been purged or evicted, and frees what nobody is reading. */
void space_release_retired(void);

/* Evicts until the disk and the index both have room to spare. Returns false if it could not. */
bool space_make_room(uint64_t more_bytes);

/* Deletes our files that no object is in. */
void space_delete_strays(void);
void space_delete_file(uint64_t file);
/* Frees a place in a pack, or else counts it until the pack is deleted. */
void space_punch_out(struct place place);
bool space_can_punch(void);
/* Where holes cannot be punched, counts what older packs take beyond their objects. */
void space_measure_packs(void);

/* demote.c: copying objects from memory. */

void demote_offer(uint64_t memory_hash);
void demote_all(void);
void demote_flush(void);

/* writer.c */

void disk_writer_note_all(void);
/* `hash` is the index's, of the key that was there. */
void disk_writer_log_removal(uint64_t hash, struct place place);

/* Returns true if `error` is 0. */
bool disk_writer_check(int error);
