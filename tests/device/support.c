#include "support.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

int scratch_setup(void **state)
{
    char *path = strdup("/tmp/grainfs-device-XXXXXX");
    *state = path;
    int fd = path ? mkstemp(path) : -1;
    if (fd < 0)
        return -1;
    int result = ftruncate(fd, SCRATCH_BYTES);
    close(fd);
    return result;
}

int scratch_teardown(void **state)
{
    int result = remove(*state);
    free(*state);
    return result;
}

struct device *open_or_fail(const char *path, unsigned flags)
{
    struct device *device = NULL;
    struct error error;
    if (device_open(path, flags, &device, &error) < 0)
        fail_msg("%s", error.text);
    return device;
}

int fill(struct device *device, int value, size_t length, uint64_t offset)
{
    void *buffer = device_buffer(length);
    if (!buffer)
        return -ENOMEM;
    memset(buffer, value, length);
    int result = device_write(device, buffer, length, offset);
    free(buffer);
    return result;
}

int sector_value(struct device *device, uint64_t offset)
{
    _Alignas(BLOCK_BYTES) unsigned char buffer[BLOCK_BYTES];
    int result = device_read(device, buffer, device->sector, offset);
    if (result < 0)
        return result;
    return memcmp(buffer, buffer + 1, device->sector - 1) == 0 ? buffer[0] : -ERANGE;
}

void refuse_call(int number, unsigned flag, int code)
{
    unsigned low_half = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0;
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2]) + low_half),
        BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, flag, 0, flag ? 1 : 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | code),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {ARRAY_COUNT(filter), filter};
    assert_int_equal(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    assert_int_equal(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
}

void in_child(void (*test)(void **state), void **state)
{
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        /* Otherwise a failed assertion would go on to the next test in this process too. */
        setenv("CMOCKA_TEST_ABORT", "1", 1); // NOLINT(concurrency-mt-unsafe): one thread
        test(state);
        _exit(0);
    }
    int status = -1;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}
