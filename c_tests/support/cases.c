#include "cases.h"

#include <dirent.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>

enum { MAX_CASES = 128, SETTLE_LOOKS = 200, SETTLE_CALM_LOOKS = 3 };

static struct {
  const char *name;
  void (*body)(void);
} cases[MAX_CASES];
static int case_count;

void add_case(const char *name, void (*body)(void)) {
  CHECK(case_count < MAX_CASES);
  cases[case_count].name = name;
  cases[case_count++].body = body;
}

static bool passes(int index, void (*around)(void (*)(void))) {
  pid_t child = fork();
  CHECK(child >= 0);
  if (!child) {
    alarm((unsigned)number_from_environment("PENSTOCK_HANG_SECONDS", 120));
    around(cases[index].body);
    exit(0);
  }
  int status;
  CHECK_EQ(waitpid(child, &status, 0), child);
  bool hung = WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM;
  fprintf(stderr, "%-6s %s\n", hung ? "HUNG" : status ? "FAILED" : "ok", cases[index].name);
  return !status;
}

int run_cases(int argc, char **argv, void (*around)(void (*)(void))) {
  int failures = 0;
  CHECK(case_count > 0);
  for (int i = 0; argc == 1 && i < case_count; i++) failures += !passes(i, around);
  for (int named = 1; named < argc; named++) {
    int i = 0;
    while (i < case_count && strcmp(cases[i].name, argv[named])) i++;
    if (i == case_count) fprintf(stderr, "no case is named %s\n", argv[named]);
    failures += i == case_count || !passes(i, around);
  }
  return failures != 0;
}

static bool is_asleep(int thread) {
  char path[64], state = 'S';
  snprintf(path, sizeof path, "/proc/self/task/%d/stat", thread);
  FILE *stat = fopen(path, "r");
  if (!stat) return true;
  bool ended = fscanf(stat, "%*d (%*[^)]) %c", &state) != 1;
  fclose(stat);
  return ended || state == 'S';
}

static bool others_are_asleep(void) {
  DIR *threads = opendir("/proc/self/task");
  CHECK(threads);
  bool asleep = true;
  for (struct dirent *entry; asleep && (entry = readdir(threads));) {
    int thread = atoi(entry->d_name);
    asleep = !thread || thread == gettid() || is_asleep(thread);
  }
  closedir(threads);
  return asleep;
}

void settle(void) {
  for (int look = 0, calm = 0; look < SETTLE_LOOKS && calm < SETTLE_CALM_LOOKS; look++) {
    usleep(500);
    calm = others_are_asleep() ? calm + 1 : 0;
  }
}

void limit_file_size(uint64_t bytes) {
  struct rlimit limit;
  CHECK_EQ(getrlimit(RLIMIT_FSIZE, &limit), 0);
  limit.rlim_cur = bytes < limit.rlim_max ? bytes : limit.rlim_max;
  CHECK_EQ(setrlimit(RLIMIT_FSIZE, &limit), 0);
}

size_t resident_bytes(void) {
  size_t pages;
  FILE *statm = fopen("/proc/self/statm", "r");
  CHECK(statm);
  CHECK_EQ(fscanf(statm, "%*s %zu", &pages), 1);
  fclose(statm);
  return pages * (size_t)sysconf(_SC_PAGESIZE);
}
