/*
 * How the shim takes the place of a libc function and reaches the real one.
 *
 * A replacement has its own name in C and libc's only in the symbol table. That keeps it clear of
 * the headers' large-file and fortify renaming, and of their promises that an argument is not NULL.
 */
#ifndef GRAINFS_CLIENT_SHIM_REPLACE_H
#define GRAINFS_CLIENT_SHIM_REPLACE_H

#include "base/util.h"

#include <dlfcn.h>
#include <stdatomic.h>

static inline void *replace_next(void *_Atomic *slot, const char *name)
{
    void *function = atomic_load_explicit(slot, memory_order_relaxed);
    if (unlikely(!function)) {
        function = dlsym(RTLD_NEXT, name);
        atomic_store_explicit(slot, function, memory_order_relaxed);
    }
    return function;
}

/* The function that the replacement `name` hides. */
#define REAL(name) ((__typeof__(&replace_##name))replace_next(&next_##name, #name))

/*
 * Begins the definition of a replacement. dlsym() is not safe in a signal handler or after vfork(),
 * so each looks up its real function at load; only other modules' constructors can come earlier.
 */
/* NOLINTBEGIN(bugprone-macro-parentheses): `parameters` brings its own */
#define REPLACE(type, name, parameters)                                                   \
    static void *_Atomic next_##name;                                                     \
    __attribute__((constructor)) static void find_##name(void)                            \
    {                                                                                     \
        replace_next(&next_##name, #name);                                                \
    }                                                                                     \
    __attribute__((visibility("default"))) type replace_##name parameters __asm__(#name); \
    type replace_##name parameters
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
