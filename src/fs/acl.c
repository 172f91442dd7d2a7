#include "fs/acl.h"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <string.h>

#define HEADER sizeof(struct posix_acl_xattr_header)
#define ENTRY sizeof(struct posix_acl_xattr_entry)
#define PERMISSIONS offsetof(struct posix_acl_xattr_entry, e_perm)

static uint16_t read_u16(const void *acl, size_t at)
{
    uint16_t value;
    memcpy(&value, (const char *)acl + at, sizeof(value));
    return le16toh(value);
}

/* The offset of the entry with this tag, or 0. */
static size_t find(const void *acl, size_t size, unsigned tag)
{
    for (size_t at = HEADER; at < size; at += ENTRY)
        if (read_u16(acl, at) == tag)
            return at;
    return 0;
}

/* The entry behind the mode's lowest, middle or highest three bits. */
static size_t entry_for(const void *acl, size_t size, unsigned triple)
{
    if (triple != 1)
        return find(acl, size, triple == 0 ? ACL_OTHER : ACL_USER_OBJ);
    size_t mask = find(acl, size, ACL_MASK);
    return mask ? mask : find(acl, size, ACL_GROUP_OBJ);
}

bool acl_well_formed(const void *acl, size_t size)
{
    return size >= HEADER && (size - HEADER) % ENTRY == 0 &&
           read_u16(acl, 0) == POSIX_ACL_XATTR_VERSION && find(acl, size, ACL_USER_OBJ) &&
           find(acl, size, ACL_GROUP_OBJ) && find(acl, size, ACL_OTHER);
}

bool acl_is_minimal(const void *acl, size_t size)
{
    return !find(acl, size, ACL_MASK) && !find(acl, size, ACL_USER) && !find(acl, size, ACL_GROUP);
}

uint32_t acl_permissions(const void *acl, size_t size)
{
    uint32_t mode = 0;
    for (unsigned triple = 0; triple < 3; triple++)
        mode |= (read_u16(acl, entry_for(acl, size, triple) + PERMISSIONS) & 7u) << (3 * triple);
    return mode;
}

void acl_set_permissions(void *acl, size_t size, uint32_t mode)
{
    for (unsigned triple = 0; triple < 3; triple++) {
        uint16_t bits = htole16((mode >> (3 * triple)) & 7);
        memcpy((char *)acl + entry_for(acl, size, triple) + PERMISSIONS, &bits, sizeof(bits));
    }
}
