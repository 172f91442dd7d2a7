/* pread_row FILE OFFSET: a user's program, built against an installed libgrainfs. */
#include <grainfs.h>

#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv)
{
    grainfs_file *file = NULL;
    if (argc != 3 || grainfs_open(argv[1], 0, &file) < 0)
        return 1;
    char row[128];
    ssize_t length = grainfs_pread(file, row, sizeof(row), strtoull(argv[2], NULL, 10));
    grainfs_close(file);
    if (length < 0)
        return 1;
    printf("%.*s", (int)length, row);
    return 0;
}
