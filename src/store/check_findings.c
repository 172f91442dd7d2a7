/* Naming findings and inodes, and queueing repairs. */
#include "store/checker.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct {
    const char *name, *remedy;
    bool safe;
} kinds[] = {
    [CHECK_SUPERBLOCK] = {"superblock", "copy the other", true},
    [CHECK_COUNTERS] = {"counters", "count again", true},
    [CHECK_FREE_SPACE] = {"free-space", "derive it from the extents", true},
    [CHECK_LINK_COUNT] = {"link-count", "correct it", true},
    [CHECK_BLOCK_COUNT] = {"block-count", "correct it", true},
    [CHECK_SIZE] = {"size", "correct it", true},
    [CHECK_PARENT] = {"parent", "correct it", true},
    [CHECK_ENTRY_TYPE] = {"entry-type", "correct it", true},
    [CHECK_COOKIE] = {"cookie", "list it last", true},
    [CHECK_LOST] = {"lost", "move it to lost+found", true},
    [CHECK_CYCLE] = {"cycle", "move it to lost+found", true},
    [CHECK_LOG] = {"log", "go back to the last commit before the damage", false},
    [CHECK_PAGE] = {"page", "rebuild the database from the other pages", false},
    [CHECK_STRUCTURE] = {"structure", "rebuild the database from the rows that can be read", false},
    [CHECK_INODE] = {"inode", "discard it; what it held goes to lost+found", false},
    [CHECK_ENTRY] = {"entry", "remove the name", false},
    [CHECK_EXTENT] = {"extent", "leave a hole", false},
    [CHECK_PAST_END] = {"past-end", "extend the file", false},
    [CHECK_SHARED] = {"shared-blocks", "give each file a copy; check their contents", false},
    [CHECK_VALUE] = {"value", "remove it", false},
    [CHECK_PAIRING] = {"pairing", "pair them anyway; check the files' contents", false},
    [CHECK_CHUNK] = {"chunk", "give it a slot, with a copy or else zeros; check the contents",
                     false},
};

void checker_report(struct checker *checker, enum check_kind kind, const char *format, ...)
{
    checker->findings++;
    checker->unsafe |= !kinds[kind].safe;
    if (!checker->options->report)
        return;
    struct error raw, line;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw.text, sizeof(raw.text), format, arguments);
    va_end(arguments);
    error_format(&line, "%s", raw.text); /* names may hold control characters */
    struct check_finding finding = {kind, kinds[kind].name, line.text, kinds[kind].remedy};
    checker->options->report(checker->options->context, &finding);
}

void *checker_append(struct checker *checker, struct vector *vector, size_t item_bytes)
{
    if (vector->count == vector->capacity) {
        size_t capacity = max_u64(16, 2 * vector->capacity);
        void *items = reallocarray(vector->items, capacity, item_bytes);
        if (!items) {
            checker->failure = -ENOMEM;
            return NULL;
        }
        vector->items = items;
        vector->capacity = capacity;
    }
    return memset((char *)vector->items + vector->count++ * item_bytes, 0, item_bytes);
}

struct node *checker_node(const struct checker *checker, uint64_t ino)
{
    for (size_t low = 0, high = checker->sorted_nodes; low < high;) {
        size_t middle = (low + high) / 2;
        struct node *node = checker_node_at(checker, middle);
        if (node->ino == ino)
            return node;
        if (node->ino < ino)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}

static bool first_name(struct checker *checker, const struct node *node, char *name)
{
    sqlite3_stmt *rows;
    int status =
        db_select(&checker->db,
                  "SELECT name FROM entry INDEXED BY entry_order "
                  "WHERE dir = ? AND cookie = ? AND ino = ?",
                  DB_VALUES(DB_INT(node->dir), DB_INT(node->cookie), DB_INT(node->ino)), &rows);
    bool found = status > 0 && db_string(rows, 0, name, STORE_NAME_MAX);
    sqlite3_reset(rows);
    return found;
}

struct checker_label checker_label(struct checker *checker, const struct node *node)
{
    /* Built from its end. Running out of room also ends the walk round a cycle. */
    char path[STORE_NAME_MAX + 2] = "", name[STORE_NAME_MAX + 1];
    size_t start = sizeof(path) - 1;
    const struct node *at = node;
    while (at->dir && first_name(checker, at, name) && strlen(name) < start) {
        for (size_t left = strlen(name); left > 0; left--)
            path[--start] = name[left - 1];
        path[--start] = '/';
        at = checker_node(checker, at->dir);
        if (!at)
            break;
    }
    struct checker_label label;
    if (node->ino == STORE_ROOT)
        snprintf(label.text, sizeof(label.text), "the root directory");
    else if (at == node)
        snprintf(label.text, sizeof(label.text), "inode %" PRIu64, node->ino);
    else
        snprintf(label.text, sizeof(label.text), "inode %" PRIu64 " (%s%s)", node->ino,
                 at && at->ino == STORE_ROOT ? "" : "...", path + start);
    return label;
}

static const void *copy_bytes(const struct db_value *value)
{
    if (value->kind == DB_ANY)
        return sqlite3_value_dup(value->bytes);
    void *copy = malloc(value->number + 1);
    return copy ? memcpy(copy, value->bytes, value->number) : NULL;
}

void checker_fix(struct checker *checker, const char *sql, const struct db_value *values)
{
    if (checker->options->mode == CHECK_ONLY)
        return;
    struct fix *fix = checker_append(checker, &checker->fixes, sizeof(*fix));
    if (!fix)
        return;
    fix->sql = sql;
    for (size_t i = 0; i < FIX_VALUES && values[i].kind != DB_END; i++) {
        fix->values[i] = values[i];
        if (values[i].kind == DB_INTEGER)
            continue;
        fix->values[i].bytes = copy_bytes(&values[i]);
        if (!fix->values[i].bytes)
            checker->failure = -ENOMEM;
    }
}

void checker_drop_fixes(struct checker *checker)
{
    struct fix *fixes = checker->fixes.items;
    for (size_t i = 0; i < checker->fixes.count; i++) {
        for (const struct db_value *value = fixes[i].values; value->kind != DB_END; value++) {
            if (value->kind == DB_ANY)
                sqlite3_value_free((sqlite3_value *)value->bytes);
            else
                free((void *)value->bytes);
        }
    }
    free(fixes);
    checker->fixes = (struct vector){0};
}
