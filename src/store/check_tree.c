/* The passes over names: each entry on its own, then whether the root leads to everything. */
#include "store/checker.h"

#include <stdio.h>
#include <sys/stat.h>

enum {
    COLUMN_DIR,
    COLUMN_NAME,
    COLUMN_COOKIE,
    COLUMN_INO,
    COLUMN_TYPE
};
enum {
    WALK_NEW,
    WALK_ON_PATH,
    WALK_DONE
};

static void link_node(struct node *dir, struct node *node, uint64_t cookie)
{
    dir->has_entries = true;
    dir->subdirectories += S_ISDIR(node->mode);
    if (node->names++ == 0) {
        node->dir = dir->ino;
        node->cookie = cookie;
    }
}

/* Takes away a directory's only name. */
static void unlink_directory(struct checker *checker, struct node *node)
{
    checker_fix(checker,
                "DELETE FROM entry INDEXED BY entry_order WHERE dir = ? AND cookie = ? AND ino = ?",
                DB_VALUES(DB_INT(node->dir), DB_INT(node->cookie), DB_INT(node->ino)));
    checker_node(checker, node->dir)->subdirectories--;
    node->names = 0;
    node->dir = 0;
}

static const char *entry_fault(const struct node *dir, const struct node *node)
{
    if (!dir || !S_ISDIR(dir->mode))
        return dir ? "is in an inode that is no directory" : "is in a directory that is missing";
    if (!node)
        return "names an inode that is missing";
    if (node->ino == STORE_ROOT)
        return "names the root";
    /* Of a directory's two names, the one in its recorded parent stays. */
    if (S_ISDIR(node->mode) && node->dir && (dir->ino != node->parent || node->dir == dir->ino))
        return "is a directory's second name";
    return NULL;
}

/* Returns the cookie that the entry will have. `last` is that of the entry listed before it. */
static uint64_t check_cookie(struct checker *checker, sqlite3_stmt *rows, const char *name,
                             uint64_t *last)
{
    uint64_t dir = db_number(rows, COLUMN_DIR), cookie = db_number(rows, COLUMN_COOKIE);
    if (cookie > *last && cookie < COUNTERS_LIMIT && !checker->renumbering)
        return *last = cookie;
    cookie = checker->next_cookie++;
    if (!checker->renumbering)
        checker_report(checker, CHECK_COOKIE,
                       "'%s' in directory %" PRIu64 " has no place of its own in the listing", name,
                       dir);
    checker_fix(checker, "UPDATE entry SET cookie = ? WHERE dir = ? AND name = ?",
                DB_VALUES(DB_INT(cookie), DB_INT(dir), DB_NAME(name)));
    return cookie;
}

static void check_entry(struct checker *checker, sqlite3_stmt *rows, uint64_t *last_cookie)
{
    char name[STORE_NAME_MAX + 1] = "";
    struct node *dir = checker_node(checker, db_number(rows, COLUMN_DIR));
    struct node *node = checker_node(checker, db_number(rows, COLUMN_INO));
    bool named = db_string(rows, COLUMN_NAME, name, STORE_NAME_MAX) && rows_name_valid(name);
    const char *fault = named ? entry_fault(dir, node) : "is not a valid name";
    if (fault || !dir || !node) {
        checker_report(checker, CHECK_ENTRY, "'%s' in directory %lld %s", name,
                       sqlite3_column_int64(rows, COLUMN_DIR), fault);
        checker_fix(checker, "DELETE FROM entry WHERE dir = ? AND name = ?",
                    DB_VALUES(DB_COLUMN(rows, COLUMN_DIR), DB_COLUMN(rows, COLUMN_NAME)));
        return;
    }
    if (S_ISDIR(node->mode) && node->dir) {
        checker_report(checker, CHECK_ENTRY, "%s is a directory's second name",
                       checker_label(checker, node).text);
        unlink_directory(checker, node);
    }
    uint64_t type = (node->mode & S_IFMT) >> ROWS_TYPE_SHIFT;
    if (db_number(rows, COLUMN_TYPE) != type) {
        checker_report(checker, CHECK_ENTRY_TYPE,
                       "'%s' in directory %" PRIu64 " has another type than its inode", name,
                       dir->ino);
        checker_fix(checker, "UPDATE entry SET type = ? WHERE dir = ? AND name = ?",
                    DB_VALUES(DB_INT(type), DB_INT(dir->ino), DB_NAME(name)));
    }
    link_node(dir, node, check_cookie(checker, rows, name, last_cookie));
}

static int find_next_cookie(struct checker *checker)
{
    uint64_t highest = 0;
    int status = db_row(&checker->db,
                        "SELECT coalesce(max(cookie), 0) FROM entry "
                        "WHERE typeof(cookie) = 'integer' AND cookie > 0",
                        NULL, &highest);
    if (status < 0)
        return status;
    checker->renumbering = highest >= COUNTERS_LIMIT;
    if (checker->renumbering) {
        checker_report(checker, CHECK_COOKIE, "the places in listings have run out of range");
        checker->counted.next_cookie = checker->next_cookie = COUNTERS_FIRST_COOKIE;
        return 0;
    }
    checker->counted.next_cookie = max_u64(highest + 1, COUNTERS_FIRST_COOKIE);
    checker->next_cookie = max_u64(checker->counted.next_cookie, checker->stored.next_cookie);
    return 0;
}

int checker_entries(struct checker *checker)
{
    int status = find_next_cookie(checker);
    if (status < 0)
        return status;
    sqlite3_stmt *rows;
    uint64_t last_dir = 0, last_cookie = 0;
    status = db_select(&checker->db,
                       "SELECT dir, name, cookie, ino, type FROM entry INDEXED BY entry_order "
                       "ORDER BY dir, cookie",
                       NULL, &rows);
    for (; status > 0; status = db_next(&checker->db, rows)) {
        if (db_number(rows, COLUMN_DIR) != last_dir)
            last_cookie = COUNTERS_FIRST_COOKIE - 1;
        last_dir = db_number(rows, COLUMN_DIR);
        check_entry(checker, rows, &last_cookie);
    }
    return status;
}

/* Sets `*ino` to what a name leads to, or to 0. */
static int find_name(struct checker *checker, uint64_t dir, const char *name, uint64_t *ino)
{
    *ino = 0;
    int status = db_row(&checker->db, "SELECT ino FROM entry WHERE dir = ? AND name = ?",
                        DB_VALUES(DB_INT(dir), DB_NAME(name)), ino);
    return status < 0 ? status : 0;
}

static void add_name(struct checker *checker, struct node *dir, struct node *node, const char *name)
{
    uint64_t cookie = checker->next_cookie++;
    checker_fix(checker, "INSERT OR REPLACE INTO entry VALUES(?, ?, ?, ?, ?)",
                DB_VALUES(DB_INT(dir->ino), DB_NAME(name), DB_INT(cookie), DB_INT(node->ino),
                          DB_INT((node->mode & S_IFMT) >> ROWS_TYPE_SHIFT)));
    link_node(dir, node, cookie);
    /* The counts that this move changes are its doing, and no further findings. */
    if (S_ISDIR(node->mode)) {
        dir->nlink++;
        node->parent = dir->ino;
    }
    node->nlink = S_ISDIR(node->mode) ? 2 + node->subdirectories : 1;
    dir->changed = node->changed = true;
}

/* The next inode number; or, if damage has used them up, the lowest that no inode has. */
static uint64_t take_number(struct checker *checker)
{
    uint64_t ino = max_u64(checker->counted.next_ino, checker->stored.next_ino);
    if (ino < COUNTERS_LIMIT) {
        checker->counted.next_ino = ino + 1;
        return ino;
    }
    /* The adopted inodes are in order too. */
    size_t adopted = checker->sorted_nodes;
    for (ino = STORE_ROOT + 1;; ino++) {
        if (adopted < checker->nodes.count && checker_node_at(checker, adopted)->ino == ino)
            adopted++;
        else if (!checker_node(checker, ino))
            return ino;
    }
}

/* Finds or makes lost+found, under another name if something else has that one. */
static int find_home(struct checker *checker, size_t *home)
{
    char name[48] = "lost+found";
    for (uint64_t attempt = 1;; attempt++) {
        uint64_t ino;
        int status = find_name(checker, STORE_ROOT, name, &ino);
        if (status < 0)
            return status;
        const struct node *node = checker_node(checker, ino);
        if (node && S_ISDIR(node->mode) && node->dir == STORE_ROOT) {
            *home = (size_t)(node - checker_node_at(checker, 0));
            return 0;
        }
        if (ino == 0)
            break;
        snprintf(name, sizeof(name), "lost+found.%" PRIu64, attempt);
    }
    uint64_t ino = take_number(checker);
    struct node *node = checker_append(checker, &checker->nodes, sizeof(*node));
    if (!node)
        return -ENOMEM;
    *node = (struct node){.ino = ino, .mode = S_IFDIR | 0700, .size = BLOCK_BYTES, .made = true};
    node->walk = WALK_DONE;
    *home = checker->nodes.count - 1;
    add_name(checker, checker_node_at(checker, 0), node, name);
    return 0;
}

/* `*home` is the index of lost+found, or 0 until it is needed. */
static int rescue(struct checker *checker, size_t index, size_t *home)
{
    int status = *home ? 0 : find_home(checker, home);
    if (status < 0)
        return status;
    struct node *node = checker_node_at(checker, index), *dir = checker_node_at(checker, *home);
    char name[48];
    snprintf(name, sizeof(name), "#%" PRIu64, node->ino);
    for (uint64_t attempt = 1;; attempt++) {
        uint64_t taken;
        status = find_name(checker, dir->ino, name, &taken);
        if (status < 0 || !taken)
            break;
        snprintf(name, sizeof(name), "#%" PRIu64 ".%" PRIu64, node->ino, attempt);
    }
    if (status == 0)
        add_name(checker, dir, node, name);
    return status;
}

/* Climbs from a directory, and cuts the cycle if it meets one. Each is climbed through once. */
static void cut_cycle(struct checker *checker, struct node *start)
{
    struct node *node = start;
    for (; node && node->walk == WALK_NEW; node = checker_node(checker, node->dir))
        node->walk = WALK_ON_PATH;
    struct node *looped = node && node->walk == WALK_ON_PATH ? node : NULL;
    for (node = start; node && node->walk == WALK_ON_PATH; node = checker_node(checker, node->dir))
        node->walk = WALK_DONE;
    if (!looped)
        return;
    checker_report(checker, CHECK_CYCLE, "directory %" PRIu64 " lies inside itself", looped->ino);
    struct node *parent = checker_node(checker, looped->dir);
    unlink_directory(checker, looped);
    parent->nlink--;
    parent->changed = true;
}

int checker_tree(struct checker *checker)
{
    for (size_t i = 1; i < checker->sorted_nodes; i++) {
        const struct node *node = checker_node_at(checker, i);
        if (node_live(node) && !node->dir)
            checker_report(checker, CHECK_LOST, "%s %" PRIu64 " has no name",
                           S_ISDIR(node->mode) ? "directory" : "inode", node->ino);
    }
    for (size_t i = 1; i < checker->sorted_nodes; i++)
        if (S_ISDIR(checker_node_at(checker, i)->mode))
            cut_cycle(checker, checker_node_at(checker, i));
    int status = 0;
    for (size_t i = 1, home = 0; i < checker->nodes.count && status == 0; i++)
        if (node_live(checker_node_at(checker, i)) && !checker_node_at(checker, i)->dir)
            status = rescue(checker, i, &home);
    return status;
}
