/* Running other programs. They die with the test. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

struct outcome_of_run {
    int status; /* the exit status, or 128 plus a signal */
    const char *out, *err;
};

/* The path of one of our programs. CACHECTL_BUILD names their folder. */
const char *program(const char *name);

/* Starts a shell command, with its output appended to `log`. Use "exec" to get the command's pid.
 */
pid_t spawn(const char *log, const char *command);

/* Fails the test on a pid that was not found, which kill() would take for the whole group. */
void signal_process(pid_t pid, int signal);

/* Signals it, waits, and returns its status as above. */
int finish(pid_t pid, int signal);

__attribute__((format(printf, 1, 2))) struct outcome_of_run shell(const char *format, ...);

/* A new folder, which others may enter. */
const char *make_scratch(void);
void remove_scratch(const char *folder);

bool process_is_alive(pid_t pid);

/* A figure from /proc/PID/status, such as "RssAnon", in its own unit. */
long process_figure(pid_t pid, const char *name);
size_t process_descriptors(pid_t pid);

/* The time that it has run, in microseconds. */
long long process_cpu_us(pid_t pid);
