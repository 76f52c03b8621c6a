/* Runs a compiled kernel outside Python. Each buffer is a heap block of its exact size.
 *
 * Arguments: the bytes of the shared arguments, of one group's records and of its scratch memory,
 * and the number of groups. It reads the shared arguments and the records, and writes the records.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

int64_t kernel(char *shared, char *records, char *scratch, int64_t groups, int64_t fuel);

int main(int count, char **arguments)
{
    if (count != 5)
        return 2;
    size_t shared_size = atol(arguments[1]), record_size = atol(arguments[2]);
    size_t groups = atol(arguments[4]);
    char *shared = malloc(shared_size), *records = malloc(record_size * groups);
    char *scratch = malloc(atol(arguments[3]));
    if (fread(shared, 1, shared_size, stdin) != shared_size
        || fread(records, record_size, groups, stdin) != groups)
        return 2;
    *(int64_t *)scratch = 0; /* The rest stays undefined, so that valgrind sees any use of it. */
    for (size_t done = 0; done < groups;)
        done += kernel(shared, records + done * record_size, scratch, groups - done, 100000);
    fwrite(records, record_size, groups, stdout);
    return 0;
}
