/* Reads a whole filesystem and holds it against the model. */
#ifndef GRAINFS_TESTS_CRASH_INSPECT_H
#define GRAINFS_TESTS_CRASH_INSPECT_H

#include "fs/image.h"
#include "model.h"

/* Checks a filesystem that has just recovered. With `adopt`, the model goes on from what it has. */
int inspect_fs(struct fs *fs, struct model *model, bool adopt, struct error *error);

/* Runs fsck's checker on an image in memory, starts it, inspects it, stops it and checks again. */
int inspect_image(struct device *image, struct device *slow, struct model *model,
                  struct error *error);

#endif
