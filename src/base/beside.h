/* Finding the modules that come with this program, wherever it was built, installed or moved. */
#ifndef GRAINFS_BASE_BESIDE_H
#define GRAINFS_BASE_BESIDE_H

#include "base/error.h"

#include <limits.h>

/*
 * Resolves the module `name`. `folder` is where its sources are under src/, such as "client/shim".
 * If it is not there or installed, `error` says where it should be, and why it cannot be used.
 */
int beside_find(const char *folder, const char *name, char path[PATH_MAX], struct error *error);

#endif
