/* What a call's replacement shares with the same call made through syscall(). */
#ifndef GRAINFS_CLIENT_SHIM_DESCRIPTORS_H
#define GRAINFS_CLIENT_SHIM_DESCRIPTORS_H

#include <stdint.h>
#include <sys/socket.h>

void descriptors_forget_pair(const int pair[2]);

/* For a message that has just been received, with the descriptors that it may carry. */
void descriptors_forget_received(struct msghdr *message);

void descriptors_after_fcntl(int fd, int command, int result);
void descriptors_before_close_range(unsigned first, unsigned last, int flags);

/* The calling thread is about to get a descriptor table of its own. */
void descriptors_before_unshare(void);

void descriptors_before_clone(uint64_t flags);

#endif
