#include "tests/support/daemon.h"

#include <fcntl.h>
#include <pwd.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "shm/segment/parts.h"
#include "shm/segment/segment.h"
#include "tests/support/text.h"

enum {
    START_MS = 60 * 1000,
    /* A worker that has had this much processor time has ended the turn that it was in. */
    TURN_CPU_US = 20 * 1000,
};

static json_t *last_json;

void daemon_open(struct daemon *daemon, uint16_t origin_port)
{
    static unsigned serial;
    *daemon = (struct daemon){.origin_port = origin_port};
    snprintf(daemon->name, sizeof daemon->name, "test-%d-%u", getpid(), serial++);
    snprintf(daemon->folder, sizeof daemon->folder, "%s", make_scratch());
    uint16_t *ports[] = {&daemon->forward_port, &daemon->site_port, &daemon->spare_port,
                         &daemon->peer_port};
    for (size_t i = 0; i < sizeof ports / sizeof *ports; i++)
        daemon->reservations[i] = bind_loopback("127.0.0.1", SOCK_STREAM, ports[i]);
    daemon_configure(daemon, "");
}

void daemon_close(struct daemon *daemon)
{
    if (daemon->pid)
        daemon_stop(daemon, SIGKILL);
    shell("%s -n %s destroy", program("cachectl"), daemon->name);
    remove_scratch(daemon->folder);
    for (size_t i = 0; i < sizeof daemon->reservations / sizeof(int); i++)
        close(daemon->reservations[i]);
    json_decref(last_json);
    last_json = NULL;
}

static void write_setting(FILE *file, const char *line)
{
    const char *key = memrchr(line, '.', strcspn(line, "="));
    require(key, line);
    fprintf(file, "[%.*s]\n%s\n", (int)(key - line), line, key + 1);
}

void daemon_configure(struct daemon *daemon, const char *lines)
{
    const char *io = getenv("CACHECTL_IO");
    const struct passwd *user = getpwuid(geteuid());
    /* The name server is a port of ours that nothing answers on, so no test asks a real one. */
    char *usual = text(
        "server.name = %s\nserver.listen = 127.0.0.1:%u\nserver.workers = 2\nserver.io = %s\n"
        "server.user = %s\nserver.dns = 127.0.0.1:%u\nserver.watchdog = 30s\ncache.size = 16M\n"
        "access.connect_ports = 1024-65535\nsite main.listen = 127.0.0.1:%u\n"
        "site main.origin = http://127.0.0.1:%u\n",
        daemon->name, daemon->forward_port, io ? io : "auto", user ? user->pw_name : "auto",
        daemon->spare_port, daemon->site_port, daemon->origin_port);
    FILE *file = fopen(daemon_path(daemon, "cachectl.conf"), "we");
    require(file, "cachectl.conf");
    for (const char *line; *(line = strsep(&usual, "\n"));)
        if (!strstr(text("\n%s", lines), text("\n%.*s", (int)strcspn(line, "=") + 1, line)))
            write_setting(file, line);
    for (char *rest = text("%s", lines), *line; (line = strsep(&rest, "\n"));)
        if (*line)
            write_setting(file, line);
    fclose(file);
}

const char *daemon_path(const struct daemon *daemon, const char *file)
{
    return text("%s/%s", daemon->folder, file);
}

const char *daemon_log(const struct daemon *daemon)
{
    return read_file(daemon_path(daemon, "log"));
}

bool daemon_has_crashed(const struct daemon *daemon)
{
    const char *log = daemon_log(daemon);
    return strstr(log, "Sanitizer") || strstr(log, "runtime error") || strstr(log, "Assertion") ||
           strstr(log, "exited with") || strstr(log, "frozen") ||
           count_in(log, "by signal") > count_in(log, "by signal 9 ");
}

bool daemon_start(struct daemon *daemon)
{
    size_t starts = count_in(daemon_log(daemon), " is ready as ");
    daemon->pid = spawn(daemon_path(daemon, "log"),
                        text("exec %s %s -c %s", daemon->launcher ? daemon->launcher : "",
                             program("cachectld"), daemon_path(daemon, "cachectl.conf")));
    for (int64_t until_ms = clock_ms() + START_MS; clock_ms() < until_ms; usleep(2000)) {
        if (count_in(daemon_log(daemon), " is ready as ") > starts)
            return true;
        if (waitpid(daemon->pid, NULL, WNOHANG) != 0) {
            daemon->pid = 0;
            break;
        }
    }
    return false;
}

int daemon_stop(struct daemon *daemon, int signal)
{
    int status = finish(daemon->pid, signal);
    daemon->pid = 0;
    return status;
}

/* Is the process running, waiting for a processor, or held up in the kernel? */
static bool is_at_work(pid_t pid)
{
    const char *status = read_file(text("/proc/%d/status", pid));
    return strstr(status, "State:\tR") || strstr(status, "State:\tD");
}

/* A worker that is kept busy never sleeps, so the wait also ends after TURN_CPU_US. */
static void await_sleep(pid_t worker)
{
    long long enough_us = process_cpu_us(worker) + TURN_CPU_US;
    int64_t until_ms = clock_ms() + START_MS;
    while (is_at_work(worker) && process_cpu_us(worker) < enough_us && clock_ms() < until_ms)
        usleep(200);
}

void daemon_settle(const struct daemon *daemon)
{
    struct segment segment;
    int fd = segment_open(daemon->name, O_RDONLY);
    if (fd < 0)
        return;
    if (!segment_map(&segment, fd, SEGMENT_WATCH)) {
        uint32_t slots = segment_foreign_parts(&segment) ? 0 : segment_slots_used(&segment);
        for (uint32_t slot = MASTER_SLOT + 1; slot < slots; slot++) {
            pid_t pid = segment.slots[slot].pid;
            if (pid > 0 && segment.slots[slot].role < FIRST_HELPER_ROLE)
                await_sleep(pid);
        }
        segment_unmap(&segment);
    }
    close(fd);
}

struct outcome_of_run daemon_ctl(const struct daemon *daemon, const char *arguments)
{
    daemon_settle(daemon);
    return shell("exec %s -n %s %s", program("cachectl"), daemon->name, arguments);
}

json_t *daemon_json(const struct daemon *daemon, const char *arguments)
{
    json_decref(last_json);
    daemon_settle(daemon);
    /* Tests poll with this, and the search for leaks would be most of each call. */
    const char *out = shell("ASAN_OPTIONS=detect_leaks=0 exec %s -n %s %s --json",
                            program("cachectl"), daemon->name, arguments)
                          .out;
    last_json = json_loads(out, 0, NULL);
    return last_json;
}

long long daemon_stat(const struct daemon *daemon, const char *key)
{
    const json_t *value = json_object_get(daemon_json(daemon, "stats"), key);
    return json_is_integer(value) ? json_integer_value(value) : -1;
}

long long daemon_connections(const struct daemon *daemon)
{
    const json_t *workers = json_object_get(daemon_json(daemon, "stats"), "workers");
    long long count = json_array_size(workers) > 0 ? 0 : -1;
    for (size_t i = 0; i < json_array_size(workers); i++)
        count += json_integer_value(json_object_get(json_array_get(workers, i), "connections"));
    return count;
}

pid_t daemon_worker(const struct daemon *daemon, size_t index)
{
    const json_t *workers = json_object_get(daemon_json(daemon, "stats"), "workers");
    return (pid_t)json_integer_value(json_object_get(json_array_get(workers, index), "pid"));
}

const char *daemon_savings(const struct daemon *daemon, const char *options)
{
    const char *all = "";
    size_t index;
    json_t *row;
    const json_t *rows = daemon_json(daemon, text("savings %s", options));
    json_array_foreach (rows, index, row) {
        const char *name = "";
        json_int_t figures[4] = {0};
        json_unpack(row, "{ss sI sI sI sI}", "name", &name, "requests", figures, "hits",
                    figures + 1, "bytes", figures + 2, "saved_bytes", figures + 3);
        all = text("%s%s %lld %lld %lld %lld\n", all, name, figures[0], figures[1], figures[2],
                   figures[3]);
    }
    return all;
}
