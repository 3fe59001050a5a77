/* Runs the SQL on standard input in an embedded server, and prints the rows.
 * The arguments are the server's. */
#include <mariadb/mysql.h>
#include <stdio.h>
#include <stdlib.h>

static void print_rows(MYSQL_RES *result) {
  unsigned int columns = mysql_num_fields(result);
  for (MYSQL_ROW row; (row = mysql_fetch_row(result));)
    for (unsigned int i = 0; i < columns; i++)
      printf("%s%c", row[i] ? row[i] : "NULL", i + 1 < columns ? ' ' : '\n');
  mysql_free_result(result);
}

int main(int count, char **arguments) {
  if (mysql_server_init(count, arguments, NULL) != 0) return EXIT_FAILURE;
  MYSQL *server = mysql_init(NULL);
  mysql_options(server, MYSQL_OPT_USE_EMBEDDED_CONNECTION, NULL);
  int failed = !mysql_real_connect(server, NULL, NULL, NULL, NULL, 0, NULL, 0);

  char statement[4096];
  while (!failed && fgets(statement, sizeof statement, stdin)) {
    failed = mysql_query(server, statement);
    MYSQL_RES *result = failed ? NULL : mysql_store_result(server);
    if (result) print_rows(result);
  }
  if (failed) fprintf(stderr, "%s\n", mysql_error(server));
  mysql_close(server);
  mysql_server_end();
  return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
