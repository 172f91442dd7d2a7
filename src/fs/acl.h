/*
 * POSIX ACLs in the kernel's xattr form. The kernel enforces them; keeping them and the mode in
 * step, and inheriting them, is left to the filesystem.
 */
#ifndef GRAINFS_FS_ACL_H
#define GRAINFS_FS_ACL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ACL_ACCESS_XATTR "system.posix_acl_access"
#define ACL_DEFAULT_XATTR "system.posix_acl_default"

/* The other calls need an ACL that has passed this. */
bool acl_well_formed(const void *acl, size_t size);

/* True if the permission bits say all that it does. */
bool acl_is_minimal(const void *acl, size_t size);

/* The nine permission bits that stand for it. */
uint32_t acl_permissions(const void *acl, size_t size);
void acl_set_permissions(void *acl, size_t size, uint32_t mode);

#endif
