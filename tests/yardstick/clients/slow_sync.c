/* Preloaded into a broker, makes each of its flushes SLOW_SYNC_US microseconds slower. */
#define _GNU_SOURCE
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static int slowly(long call, int fd) {
    const char *delay = getenv("SLOW_SYNC_US");
    if (delay) usleep(atoi(delay));
    return syscall(call, fd);
}

int fsync(int fd) { return slowly(SYS_fsync, fd); }

int fdatasync(int fd) { return slowly(SYS_fdatasync, fd); }
