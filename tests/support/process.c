#include "tests/support/process.h"

#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "tests/support/text.h"

const char *program(const char *name)
{
    const char *build = getenv("CACHECTL_BUILD");
    char *folder = realpath(build ? build : "build", NULL);
    require(folder, "the build folder");
    return text("%s/%s", (char *)text_keep(folder), name);
}

static pid_t start(const char *command, int out, int err)
{
    pid_t pid = fork();
    require(pid >= 0 && out >= 0 && err >= 0, "fork");
    if (pid > 0)
        return pid;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    signal(SIGPIPE, SIG_DFL);
    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    dup2(out, STDOUT_FILENO);
    dup2(err, STDERR_FILENO);
    execl("/bin/sh", "sh", "-c", command, NULL);
    _exit(127);
}

pid_t spawn(const char *log, const char *command)
{
    int fd = open(log, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
    pid_t pid = start(command, fd, fd);
    close(fd);
    return pid;
}

void signal_process(pid_t pid, int signal)
{
    require(pid > 0, "no process to signal");
    kill(pid, signal);
}

int finish(pid_t pid, int signal)
{
    int status = 0;
    require(pid > 0 && kill(pid, signal) == 0 && waitpid(pid, &status, 0) == pid, "waitpid");
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

static const char *drain(int fd)
{
    const char *contents = read_file(text("/proc/self/fd/%d", fd));
    close(fd);
    return contents;
}

struct outcome_of_run shell(const char *format, ...)
{
    char *command;
    va_list arguments;
    va_start(arguments, format);
    require(vasprintf(&command, format, arguments) >= 0, "vasprintf");
    va_end(arguments);
    int out = memfd_create("out", MFD_CLOEXEC);
    int err = memfd_create("err", MFD_CLOEXEC);
    struct outcome_of_run run = {.status = finish(start(text_keep(command), out, err), 0)};
    run.out = drain(out);
    run.err = drain(err);
    return run;
}

const char *make_scratch(void)
{
    char *folder = text("%s/cachectl-test-XXXXXX", getenv("TMPDIR") ? getenv("TMPDIR") : "/tmp");
    require(mkdtemp(folder) && chmod(folder, 0755) == 0, "mkdtemp");
    return folder;
}

void remove_scratch(const char *folder)
{
    shell("rm -rf '%s'", folder);
}

bool process_is_alive(pid_t pid)
{
    const char *state = strstr(read_file(text("/proc/%d/status", pid)), "State:\t");
    return state && state[strlen("State:\t")] != 'Z';
}

long process_figure(pid_t pid, const char *name)
{
    const char *line = strstr(read_file(text("/proc/%d/status", pid)), text("\n%s:", name));
    return line ? strtol(line + strlen(name) + 2, NULL, 10) : -1;
}

size_t process_descriptors(pid_t pid)
{
    DIR *folder = opendir(text("/proc/%d/fd", pid));
    size_t count = 0;
    for (const struct dirent *entry; folder && (entry = readdir(folder));)
        count += entry->d_name[0] != '.';
    if (folder)
        closedir(folder);
    return count;
}

long long process_cpu_us(pid_t pid)
{
    clockid_t clock;
    struct timespec time = {0};
    if (clock_getcpuclockid(pid, &clock) == 0)
        clock_gettime(clock, &time);
    return time.tv_sec * 1000000LL + time.tv_nsec / 1000;
}
