/* The module's entry points. */
#include "device/rbd/internal.h"

#include <stdlib.h>

static void module_close(struct rbd *rbd)
{
    image_close(rbd);
    pthread_mutex_destroy(&rbd->asking);
    free(rbd);
}

static int module_open(const struct remote_name *name, bool read_only, struct rbd **opened,
                       uint64_t *size, struct error *error)
{
    struct rbd *rbd = calloc(1, sizeof(*rbd));
    if (!rbd)
        return cluster_explain(name, "open", -ENOMEM, error);
    pthread_mutex_init(&rbd->asking, NULL);
    int result = cluster_connect(rbd, name, error);
    if (result == 0)
        result = image_open(rbd, name, read_only, error);
    /* Only under the lock: the last holder may have changed the size. */
    if (result == 0 && (result = rbd_get_size(rbd->image, size)) < 0)
        cluster_explain(name, "open", result, error);
    if (result < 0) {
        module_close(rbd);
        return result;
    }
    cluster_wait_forever(rbd, read_only);
    *opened = rbd;
    return 0;
}

/* With the cluster's defaults for everything but the lock. */
static int create_image(struct rbd *rbd, const struct remote_name *name, uint64_t size)
{
    rbd_image_options_t options;
    rbd_image_options_create(&options);
    rbd_image_options_set_uint64(options, RBD_IMAGE_OPTION_FEATURES_SET,
                                 RBD_FEATURE_EXCLUSIVE_LOCK);
    int result = rbd_create4(rbd->pool, name->image, size, options);
    rbd_image_options_destroy(options);
    return result;
}

static int module_create(const struct remote_name *name, uint64_t size, struct error *error)
{
    struct rbd rbd = {0};
    int result = cluster_connect(&rbd, name, error);
    if (result == 0 && (result = create_image(&rbd, name, size)) < 0)
        cluster_explain(name, "create", result, error);
    image_close(&rbd);
    return result;
}

static int module_remove(const struct remote_name *name, struct error *error)
{
    struct rbd rbd = {0};
    int result = cluster_connect(&rbd, name, error);
    if (result == 0 && (result = rbd_remove(rbd.pool, name->image)) < 0)
        cluster_explain(name, "remove", result, error);
    image_close(&rbd);
    return result;
}

__attribute__((visibility("default"))) const struct rbd_module grainfs_rbd = {
    .version = GRAINFS_VERSION,
    .open = module_open,
    .announce_closing = claim_announce_closing,
    .close = module_close,
    .start = transfer_start,
    .flush = transfer_flush,
    .resize = transfer_resize,
    .create = module_create,
    .remove = module_remove,
};
