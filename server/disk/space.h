/* The disk writer's account of the space in use. It logs what comes and goes, evicts, and frees. */
#pragma once

#include "server/disk/log.h"
#include "server/disk/u64_map.h"

/* Added to a file's count in `files`, so that evictions do not delete the file while later records
 * of the log may still name it. */
#define HELD_WHILE_LOADING (UINT64_C(1) << 63)

/* The disk writer's private state. An object is counted once it has SLICE_MAP_COUNTED. */
struct disk_space {
    struct disk_log log;
    uint64_t body_bytes;      /* taken by the counted bodies, and by all that is in `unpunched` */
    uint64_t log_bytes;       /* that the counted objects would take in a new log */
    uint64_t growing_bytes;   /* taken by downloads whose length is not known yet */
    struct u64_map files;     /* by file id, how many counted objects the file has */
    uint64_t open_pack;       /* the id of the pack that is being appended to; 0 for none */
    bool can_punch;           /* the file system can punch holes; if not, no new packs are made */
    struct u64_map unpunched; /* by file id, the bytes that a pack still takes for removed bodies */
};

extern struct disk_space disk_space;

/* Returns true if `error` is 0. Otherwise records that the disk has failed with that errno. */
bool space_check_write(int error);

/* Adds an object to the totals. The caller sees to it that each slice map is added only once. */
void space_count(struct entry *entry);

/* Adds the objects that an earlier disk writer had counted since the server started. */
void space_count_again(void);

/* Charges a pinned entry of the index for what it now takes, and logs it if it is new or has
 * changed. Does nothing for an entry that is not in the stack. `unused` lets this function visit a
 * bucket. */
void space_record(void *unused, struct entry *entry);

/* Logs the removal of the object at `place`, whose key has `hash` in the disk's index. */
void space_log_removal(uint64_t hash, struct place place);

/* Logs the removal of what has been purged or evicted, and frees what nobody has pinned. */
void space_release_retired(void);

/* Evicts until the disk has room for `more_bytes`, and the index has room to spare. Returns false
 * if it could not. */
bool space_make_room(uint64_t more_bytes);

/* Deletes the packs and body files that hold no object. */
void space_delete_strays(void);
void space_delete_file(uint64_t file);

/* Frees a body's place in a pack. If no hole can be punched, the bytes count as used until the pack
 * is deleted. */
void space_punch_out(struct place place);

/* Finds out whether the file system can punch holes, by trying beyond the end of the log. */
bool space_can_punch(void);

/* If holes cannot be punched, counts the bytes that existing packs take beyond their objects. */
void space_measure_packs(void);
