/* The disk writer: the one process that writes the log and the packs, and evicts from the disk. */
#pragma once

/* Runs the process until SIGTERM, which the caller has blocked. Returns an exit status. */
int disk_writer_run(void);
