/* The passes over inodes, over the values that hang from them, and over what they count. */
#include "store/checker.h"

#include <sys/stat.h>

/* Sets `*length` to that of a link's target, or to 0 if it has no valid one. */
static int target_length(struct db *db, uint64_t ino, uint64_t *length)
{
    char target[STORE_TARGET_MAX + 1];
    sqlite3_stmt *rows;
    int status =
        db_select(db, "SELECT target FROM symlink WHERE ino = ?", DB_VALUES(DB_INT(ino)), &rows);
    *length = status > 0 && db_string(rows, 0, target, STORE_TARGET_MAX) ? strlen(target) : 0;
    sqlite3_reset(rows);
    return status < 0 ? status : 0;
}

static void add_node(struct checker *checker, const struct store_inode *inode, uint64_t linked,
                     uint64_t size)
{
    struct node *node = inode->ino == STORE_ROOT
                            ? checker_node_at(checker, 0)
                            : checker_append(checker, &checker->nodes, sizeof(*node));
    if (!node)
        return;
    *node = (struct node){.ino = inode->ino,
                          .size = size,
                          .blocks = inode->blocks,
                          .parent = inode->parent,
                          .mode = inode->mode,
                          .nlink = inode->nlink};
    if (linked != (inode->nlink != 0)) {
        checker_report(checker, CHECK_LINK_COUNT, "inode %" PRIu64 " is %s as unlinked", inode->ino,
                       inode->nlink ? "listed" : "not listed");
        node->changed = true;
    }
    if (size != inode->size) {
        checker_report(checker, CHECK_SIZE, "inode %" PRIu64 " has size %" PRIu64 ", not %" PRIu64,
                       inode->ino, inode->size, size);
        node->changed = true;
    }
}

static int check_inode(struct checker *checker, sqlite3_stmt *rows)
{
    struct store_inode inode = {.ino = db_number(rows, 0)};
    const char *fault = NULL;
    uint64_t size = 0;
    if (inode.ino == 0 || inode.ino >= COUNTERS_LIMIT || !rows_inode_decode(rows, 2, &inode) ||
        !rows_inode_valid(&inode)) {
        fault = "has a field out of range";
    } else if (inode.ino == STORE_ROOT && !S_ISDIR(inode.mode)) {
        fault = "is the root, but no directory";
    } else if (S_ISLNK(inode.mode)) {
        int status = target_length(&checker->db, inode.ino, &size);
        if (status < 0)
            return status;
        fault = size ? NULL : "is a symbolic link without a valid target";
    } else {
        size = S_ISDIR(inode.mode) ? BLOCK_BYTES : inode.size;
    }
    if (fault) {
        checker_report(checker, CHECK_INODE, "inode %lld %s", sqlite3_column_int64(rows, 0), fault);
        checker_fix(checker, "DELETE FROM inode WHERE ino = ?", DB_VALUES(DB_COLUMN(rows, 0)));
    } else {
        add_node(checker, &inode, db_number(rows, 1), size);
    }
    return checker->failure;
}

int checker_inodes(struct checker *checker)
{
    struct node *root = checker_append(checker, &checker->nodes, sizeof(*root));
    if (!root)
        return -ENOMEM;
    *root =
        (struct node){.ino = STORE_ROOT, .mode = S_IFDIR | 0755, .size = BLOCK_BYTES, .made = true};
    sqlite3_stmt *rows;
    int status = db_select(&checker->db, "SELECT ino, linked, record FROM inode", NULL, &rows);
    for (; status > 0; status = db_next(&checker->db, rows)) {
        checker->counted.inodes++;
        status = check_inode(checker, rows);
        if (status < 0)
            break;
    }
    sqlite3_reset(rows);
    checker->sorted_nodes = checker->nodes.count;
    checker->counted.next_ino = checker_node_at(checker, checker->nodes.count - 1)->ino + 1;
    if (status == 0 && checker_node_at(checker, 0)->made)
        checker_report(checker, CHECK_INODE, "the root directory is missing");
    return status;
}

static int check_targets(struct checker *checker)
{
    sqlite3_stmt *rows;
    int status = db_select(&checker->db, "SELECT ino FROM symlink", NULL, &rows);
    for (; status > 0; status = db_next(&checker->db, rows)) {
        const struct node *node = checker_node(checker, db_number(rows, 0));
        if (node && S_ISLNK(node->mode))
            continue;
        checker_report(checker, CHECK_VALUE, "inode %lld has a target but is no symbolic link",
                       sqlite3_column_int64(rows, 0));
        checker_fix(checker, "DELETE FROM symlink WHERE ino = ?", DB_VALUES(DB_COLUMN(rows, 0)));
    }
    return status;
}

static const char *xattr_fault(struct checker *checker, sqlite3_stmt *rows, char *name)
{
    if (!checker_node(checker, db_number(rows, 1)))
        return "its inode is missing";
    if (!db_string(rows, 2, name, STORE_NAME_MAX))
        return "its name is invalid";
    return db_number(rows, 3) > STORE_XATTR_MAX ? "its value is invalid" : NULL;
}

static int check_xattrs(struct checker *checker)
{
    char name[STORE_NAME_MAX + 1], last_name[STORE_NAME_MAX + 1] = "";
    uint64_t last_ino = 0;
    sqlite3_stmt *rows;
    int status = db_select(&checker->db,
                           "SELECT id, ino, name, "
                           "CASE typeof(value) WHEN 'blob' THEN length(value) END "
                           "FROM xattr ORDER BY ino, name",
                           NULL, &rows);
    for (; status > 0; status = db_next(&checker->db, rows)) {
        uint64_t ino = db_number(rows, 1);
        const char *fault = xattr_fault(checker, rows, name);
        if (!fault && ino == last_ino && strcmp(name, last_name) == 0)
            fault = "another has the same name";
        if (!fault && db_number(rows, 0) > INT64_MAX)
            fault = "its number is out of range";
        if (fault) {
            checker_report(checker, CHECK_VALUE, "an extended attribute of inode %lld: %s",
                           sqlite3_column_int64(rows, 1), fault);
            checker_fix(checker, "DELETE FROM xattr WHERE id = ?", DB_VALUES(DB_COLUMN(rows, 0)));
            continue;
        }
        last_ino = ino;
        memcpy(last_name, name, strlen(name) + 1);
    }
    return status;
}

static int check_models(struct checker *checker)
{
    char name[STORE_NAME_MAX + 1];
    sqlite3_stmt *rows;
    int status = db_select(&checker->db, "SELECT name, value FROM model", NULL, &rows);
    for (; status > 0; status = db_next(&checker->db, rows)) {
        size_t size;
        if (db_string(rows, 0, name, STORE_NAME_MAX) && db_bytes(rows, 1, &size) &&
            size <= STORE_MODEL_MAX)
            continue;
        checker_report(checker, CHECK_VALUE, "a saved model has an invalid name or value");
        checker_fix(checker, "DELETE FROM model WHERE name = ?", DB_VALUES(DB_COLUMN(rows, 0)));
    }
    return status;
}

int checker_values(struct checker *checker)
{
    int status = check_targets(checker);
    if (status == 0)
        status = check_models(checker);
    return status < 0 ? status : check_xattrs(checker);
}

/* Inodes that a repair makes have no stored values to be wrong. */
static void settle(struct checker *checker, struct node *node, enum check_kind kind,
                   const char *what, uint64_t stored, uint64_t right)
{
    if (stored == right || node->made)
        return;
    checker_report(checker, kind, "%s has %s %" PRIu64 ", not %" PRIu64,
                   checker_label(checker, node).text, what, stored, right);
    node->changed = true;
}

static void check_node(struct checker *checker, struct node *node)
{
    bool directory = S_ISDIR(node->mode);
    uint32_t nlink = directory ? 2 + node->subdirectories : node->names;
    uint64_t parent = node->ino == STORE_ROOT ? STORE_ROOT : directory ? node->dir : 0;
    settle(checker, node, CHECK_LINK_COUNT, "link count", node->nlink, nlink);
    settle(checker, node, CHECK_PARENT, "parent", node->parent, parent);
    settle(checker, node, CHECK_BLOCK_COUNT, "block count", node->blocks, node->blocks_found);
    node->nlink = nlink;
    node->parent = parent;
    node->blocks = node->blocks_found;
}

int checker_counts(struct checker *checker)
{
    for (size_t i = 0; i < checker->nodes.count; i++)
        if (i == 0 || node_live(checker_node_at(checker, i)))
            check_node(checker, checker_node_at(checker, i));
    return 0;
}
