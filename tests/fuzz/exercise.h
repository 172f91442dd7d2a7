/* What must hold of an image, whatever its damage. */
#ifndef GRAINFS_TESTS_FUZZ_EXERCISE_H
#define GRAINFS_TESTS_FUZZ_EXERCISE_H

#include "specimen.h"

/*
 * Starts a filesystem on copies of an image, walks and changes it, then checks and repairs the
 * image. Nothing may crash or hang; an image that the checker calls clean must work without an
 * error and stay clean; and a repair must leave it so.
 */
void exercise_image(const struct specimen *image);

#endif
