/* Opening an image's head or one of its snapshots. */
#include "device/rbd/internal.h"

#include <stdio.h>
#include <string.h>

static int find_header(struct rbd *rbd)
{
    size_t prefix = (size_t)snprintf(rbd->header, sizeof(rbd->header), "rbd_header.");
    return rbd_get_id(rbd->image, rbd->header + prefix, sizeof(rbd->header) - prefix);
}

static int select_snapshot(struct rbd *rbd, const struct remote_name *name, struct error *error)
{
    int result = rbd_snap_get_id(rbd->image, name->snapshot, &rbd->snapshot);
    if (result == 0)
        result = rbd_snap_set_by_id(rbd->image, rbd->snapshot);
    if (result == -ENOENT)
        return error_set(error, -ENXIO, "%s: there is no snapshot '%s'; 'rbd snap ls' lists them",
                         name->text, name->snapshot);
    return result < 0 ? cluster_explain(name, "open", result, error) : 0;
}

static int claim_head(struct rbd *rbd, const struct remote_name *name, bool read_only,
                      struct error *error)
{
    uint64_t features;
    int result = rbd_get_features(rbd->image, &features);
    if (result < 0)
        return cluster_explain(name, "open", result, error);
    if (read_only || (features & RBD_FEATURE_EXCLUSIVE_LOCK))
        return claim_image(rbd, name, read_only, error);
    return error_set(error, -ENOLCK,
                     "%s cannot keep a second writer out; run 'rbd feature enable %s/%s%s%s "
                     "exclusive-lock'",
                     name->text, name->pool, name->space, *name->space ? "/" : "", name->image);
}

int image_open(struct rbd *rbd, const struct remote_name *name, bool read_only, struct error *error)
{
    rbd->snapshot = LIBRADOS_SNAP_HEAD;
    /* rbd_open() watches the header, which a snapshot does not need and a mere reader may not. */
    int result = name->snapshot ? 0 : rbd_open(rbd->pool, name->image, &rbd->image, NULL);
    if (name->snapshot || (read_only && (result == -EPERM || result == -EACCES)))
        result = rbd_open_read_only(rbd->pool, name->image, &rbd->image, NULL);
    if (result == -ENOENT)
        return error_set(error, result, "%s: there is no such image; 'rbd ls %s%s%s' lists them",
                         name->text, name->pool, *name->space ? "/" : "", name->space);
    if (result < 0)
        return cluster_explain(name, "open", result, error);
    if (find_header(rbd) < 0)
        return error_set(error, -ENOTSUP, "%s has RBD's old format 1; copy it with 'rbd cp'",
                         name->text);
    return name->snapshot ? select_snapshot(rbd, name, error)
                          : claim_head(rbd, name, read_only, error);
}

void image_close(struct rbd *rbd)
{
    claim_release(rbd);
    if (rbd->image)
        rbd_close(rbd->image);
    cluster_disconnect(rbd);
}
