/* Start-up of libpenstock_mariadb.so, which swaps Penstock into a stock mariadbd.
 *
 * The server calls its own functions directly, so exporting the same names would do nothing.
 * Instead each entry is overwritten with a jump, before main() and before any thread exists.
 * Everything that can fail is tried first, so a family is swapped whole or left alone. */
#include <errno.h>
#include <penstock/version.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "executable.h"
#include "host.h"

/* The one line for standard error. */
struct report {
  char text[1024];
};

/* Appends to the report. Returns false, so that a check can explain and fail in one step. */
__attribute__((format(printf, 2, 3))) static bool say(struct report *report, const char *format,
                                                      ...) {
  size_t used = strlen(report->text);
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(report->text + used, sizeof report->text - used, format, arguments);
  va_end(arguments);
  return false;
}

static bool has_symbols(const char *const *names, struct report *why) {
  for (; *names; names++)
    if (!executable_symbol(*names).address) return say(why, "the server lacks %s", *names);
  return true;
}

static bool is_supported(const char *version, struct report *why) {
#ifndef __x86_64__
  return say(why, "only x86-64 is supported");
#endif
  if (strncmp(version, SERVER_SERIES, strlen(SERVER_SERIES)) != 0)
    return say(why, "only MariaDB " SERVER_SERIES "x is supported");
  if (executable_symbol("safe_mutex_lock").address)
    return say(why, "a debug build has other struct layouts");
  if (executable_symbol("dflt_key_cache_var").size != SERVER_KEY_CACHE_SIZE)
    return say(why, "dflt_key_cache_var is missing or has another size");
  return has_symbols(host_needs, why);
}

static bool open_entry_points(const struct family *family, struct report *why) {
  for (const struct entry_point *entry = family->entry_points; entry->name; entry++) {
    struct symbol stock = executable_symbol(entry->name);
    if (!stock.is_function) return say(why, "the server lacks %s", entry->name);
    if (stock.size < JUMP_SIZE) return say(why, "%s is too short to patch", entry->name);
    if (set_patchable(stock.address, true) != 0)
      return say(why, "the server's code cannot be made writable: %s", strerror(errno));
  }
  return true;
}

static void close_entry_points(const struct family *family) {
  for (const struct entry_point *entry = family->entry_points; entry->name; entry++) {
    struct symbol stock = executable_symbol(entry->name);
    if (stock.is_function) set_patchable(stock.address, false);
  }
}

static void swap_family(const struct family *family, struct report *report) {
  struct report remark = {""};
  bool ready = has_symbols(family->needs, &remark) && open_entry_points(family, &remark) &&
               family->attach(remark.text, REMARK_SIZE) == 0;
  if (ready)
    for (const struct entry_point *entry = family->entry_points; entry->name; entry++)
      write_jump(executable_symbol(entry->name).address, entry->replacement);
  close_entry_points(family);
  say(report, "%s %s", family->name, ready ? "swapped" : "not swapped");
  if (*remark.text) say(report, " (%s)", remark.text);
}

static void swap_families(struct report *report) {
  char version[32];
  if (!executable_mariadb_version(version, sizeof version)) {
    say(report, ": not swapped (this server is not MariaDB)");
    return;
  }
  say(report, " in MariaDB %s: ", version);
  struct report why = {""};
  if (!is_supported(version, &why) || attach_host() != 0) {
    say(report, "not swapped (%s)", *why.text ? why.text : strerror(errno));
    return;
  }
  for (const struct family *const *family = families; *family; family++) {
    if (family != families) say(report, ", ");
    swap_family(*family, report);
  }
}

__attribute__((constructor)) static void swap_into_server(void) {
  int saved_errno = errno;
  if (executable_is_server()) {
    struct report report = {""};
    swap_families(&report);
    /* A remark may quote the environment, and the report must stay one line. */
    for (char *at = report.text; *at; at++)
      if ((unsigned char)*at < ' ') *at = ' ';
    fprintf(stderr, "penstock %s%s\n", penstock_version(), report.text);
  }
  errno = saved_errno;
}
