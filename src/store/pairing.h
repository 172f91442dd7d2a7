/*
 * What ties an image to its slow device: a record on each, in two copies.
 *
 * 1. Both hold the image's UUID, and a token that changes whenever the pair is opened for writing.
 *    So an old copy of either is refused beside the other, as a stranger is.
 * 2. The image accepts the old token and the new one until the slow device has the new one.
 * 3. Links are trusted only after a clean close. So a write need not wait for its chunk's dirty
 *    mark to be durable.
 */
#ifndef GRAINFS_STORE_PAIRING_H
#define GRAINFS_STORE_PAIRING_H

#include "store/superblock.h"

#define PAIRING_PATH_MAX 1999

struct pairing {
    uint8_t uuid[16];
    uint64_t token, previous;
    bool links;
    char path[PAIRING_PATH_MAX + 1];       /* where the slow device was last written */
    char first_path[PAIRING_PATH_MAX + 1]; /* where it was made */
};

/* Makes a slow device's name fit to be remembered: absolute, with its symbolic links kept. */
int pairing_name(const char *path, char name[PAIRING_PATH_MAX + 1], struct error *error);

/* Gives -EINVAL if `path` leads to the image, by any name. */
int pairing_refuse_image(const struct device *image, const char *path, struct error *error);

/*
 * Opens the slow device at `path`, as the image was opened. With a NULL path, looks beside the
 * image and then where it has been. Sets NULL for an image without a slow tier. The device is the
 * image's own, but may be out of step with it.
 */
int pairing_open(struct device *image, const char *path, struct device **slow, struct error *error);

/*
 * Checks that `slow` is what the image needs, which may be NULL. -ESTALE means that it belongs to
 * the image but is out of step; `pairing` is then fit for pairing_renew(), as after success.
 */
int pairing_check(struct device *image, struct device *slow, const struct superblock *super,
                  struct pairing *pairing, struct error *error);

/* Changes the token, remembers the slow device's name and distrusts the links, all durably. */
int pairing_renew(struct pairing *pairing, struct device *image, struct device *slow,
                  struct error *error);

int pairing_trust_links(struct pairing *pairing, struct device *image);

#endif
