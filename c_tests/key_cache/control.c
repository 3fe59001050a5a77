/* Settings and the extended statistics. */
#include "calls.h"

static uint64_t setting(KEY_CACHE *of, const char *name) {
  uint64_t value;
  CHECK_EQ(penstock_key_cache_get_setting(of, name, &value), 0);
  return value;
}

CASE(settings_are_applied_and_outlast_resizes) {
  CHECK(init(KIB, MIB, 0) > 0);
  CHECK_EQ(setting(cache, "write_behind"), 1);
  configure("write_behind=0, dirty_background_percent=11,dirty_limit_percent=22,"
            "dirty_small_bytes=3M,dirty_max_age_ms=44,scan_threshold=55,flush_threads=6");
  CHECK_EQ(resize(KIB, 0), -1);
  CHECK(repartition(2 * KIB, MIB, 2) > 0);
  change_key_cache_param(cache, 77, 888);
  const struct {
    const char *name;
    uint64_t value;
  } expected[] = {{"write_behind", 0},         {"dirty_background_percent", 11},
                  {"dirty_limit_percent", 22}, {"dirty_small_bytes", 3 * MIB},
                  {"dirty_max_age_ms", 44},    {"scan_threshold", 55},
                  {"flush_threads", 6},        {"division_limit", 77},
                  {"age_threshold", 888}};
  for (size_t i = 0; i < COUNT_OF(expected); i++)
    CHECK_EQ(setting(cache, expected[i].name), expected[i].value);
}

CASE(null_cache_sets_the_defaults_of_later_caches) {
  CHECK_EQ(penstock_key_cache_configure(NULL, "flush_threads=9", NULL, 0), 0);
  CHECK(init(KIB, MIB, 0) > 0);
  CHECK_EQ(penstock_key_cache_configure(NULL, "flush_threads=10", NULL, 0), 0);
  CHECK_EQ(setting(cache, "flush_threads"), 9);
  CHECK_EQ(setting(NULL, "flush_threads"), 10);
}

CASE(bad_setting_is_named_and_changes_nothing) {
  CHECK(init(KIB, MIB, 0) > 0);
  const char *const bad[][2] = {
      {"colour=red", "colour"},          {"flush_threads=0", "flush_threads"},
      {"flush_threads=-1", "-1"},        {"dirty_limit_percent=101", "101"},
      {"scan_threshold=many", "many"},   {"scan_threshold", "scan_threshold"},
      {"scan_threshold=5 6", "5 6"},     {"dirty_small_bytes=99999999999999G", "99999999999999G"},
      {"\xff\xfe=1", "unknown setting"}, {"dirty_max_age_ms=18446744073709551616", "dirty_max"}};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    char text[100], message[200];
    snprintf(text, sizeof text, "write_behind=0,%s", bad[i][0]);
    CHECK_REFUSED(penstock_key_cache_configure(cache, text, message, sizeof message), -1, EINVAL);
    CHECK(strstr(message, bad[i][1]));
    CHECK_EQ(setting(cache, "write_behind"), 1);
  }
}

CASE(message_is_cut_to_its_buffer) {
  char message[] = "########";
  CHECK_EQ(penstock_key_cache_configure(NULL, "colour=red", message, 0), -1);
  CHECK_EQ(message[0], '#');
  CHECK_EQ(penstock_key_cache_configure(NULL, "colour=red", message, 5), -1);
  CHECK(strlen(message) == 4 && message[5] == '#');
  CHECK_EQ(penstock_key_cache_configure(NULL, "", message, 5), 0);
  CHECK_EQ(message[0], 0);
}

CASE(bad_control_arguments) {
  uint64_t value;
  penstock_key_cache_statistics figures;
  CHECK_REFUSED(penstock_key_cache_configure(cache, "write_behind=0", NULL, 0), -1, EINVAL);
  CHECK_REFUSED(penstock_key_cache_get_statistics(cache, &figures, sizeof figures), -1, EINVAL);
  open_cache(KIB, MIB);
  static char too_long[PENSTOCK_SETTINGS_MAX_LENGTH + 2];
  memset(too_long, ' ', sizeof too_long - 1);
  CHECK_REFUSED(penstock_key_cache_configure(cache, too_long, NULL, 0), -1, EINVAL);
  CHECK_REFUSED(penstock_key_cache_configure(cache, NULL, NULL, 0), -1, EINVAL);
  CHECK_REFUSED(penstock_key_cache_get_setting(cache, "colour", &value), -1, EINVAL);
  CHECK_REFUSED(penstock_key_cache_get_setting(cache, NULL, &value), -1, EINVAL);
  CHECK_REFUSED(penstock_key_cache_get_setting(cache, "write_behind", NULL), -1, EINVAL);
  CHECK_REFUSED(penstock_key_cache_get_statistics(cache, NULL, sizeof figures), -1, EINVAL);
  CHECK_REFUSED(penstock_key_cache_get_statistics(cache, &figures, 3), -1, EINVAL);
}

CASE(extended_statistics_agree_with_what_the_host_saw) {
  size_t blocks = open_cache(KIB, 32 * KIB);
  CHECK(reads_as(file, 0, 4 * KIB, OLD) && reads_as(file, 0, 3 * KIB, OLD));
  CHECK_EQ(put(file, 0, 3 * KIB, NEW) + put(file, 8 * KIB, KIB, NEW), 0);
  CHECK_EQ(flush(file, FLUSH_RELEASE), 0);
  penstock_key_cache_statistics now = activity();
  CHECK(now.hits == 3 && now.misses == 4 && now.evictions == 0);
  CHECK_EQ(now.read_calls, host_count(HOST_READ, 0));
  CHECK(now.write_calls == 2 && now.bytes_written == 4 * KIB && now.bytes_per_write == 2 * KIB);

  CHECK(reads_as(file, 16 * KIB, (blocks + 5) * KIB, OLD));
  CHECK_EQ(activity().evictions, 5);

  ARM(HOST_READ | HOST_WRITE, .times = 2, .error = EIO);
  CHECK_EQ(touch(other_file, 0, KIB), EIO);
  CHECK_EQ(put_through(other_file, 0, KIB, NEW), EIO);
  CHECK(resize(2 * KIB, MIB) > 0);
  CHECK_EQ(reset_key_cache_counters(NULL, cache, NULL), 0);
  now = activity();
  CHECK(now.hits == 3 && now.read_errors == 1 && now.write_errors == 1);
}

CASE(cancelled_fills_are_counted) {
  open_cache(KIB, MIB);
  armed_rule *gate = hold_next_read(file);
  call *reader = held_at(gate, start_read(file, 0, KIB, OLD, NEW));
  put_blocks(KIB, 0, 1, NEW);
  host_lift(gate);
  CHECK_EQ(finish(reader), 0);
  CHECK_EQ(activity().cancelled_fills, 1);
}
