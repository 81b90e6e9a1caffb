/* Preloaded into a broker, makes each of its flushes SLOW_SYNC_US microseconds slower, and holds them up
   for as long as the file HANG_SYNC_WHILE exists. */
#define _GNU_SOURCE
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static int slowly(long call, int fd) {
    const char *delay = getenv("SLOW_SYNC_US"), *brake = getenv("HANG_SYNC_WHILE");
    while (brake && access(brake, F_OK) == 0) usleep(10000);
    if (delay) usleep(atoi(delay));
    return syscall(call, fd);
}

int fsync(int fd) { return slowly(SYS_fsync, fd); }

int fdatasync(int fd) { return slowly(SYS_fdatasync, fd); }
