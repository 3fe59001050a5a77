/* Every size, offset and constant of the stock interface, as the includer's headers see it. */
#include <stddef.h>

typedef struct {
  const char *name;
  size_t value;
} layout_fact;

#define FACT(expression) {#expression, (size_t)(expression)}
#define FIELD(type, field) FACT(offsetof(type, field)), FACT(sizeof(((type *)0)->field))

#define LAYOUT_FACTS                                                                         \
  FACT(sizeof(KEY_CACHE)), FACT(_Alignof(KEY_CACHE)), FIELD(KEY_CACHE, key_cache_type),      \
  FIELD(KEY_CACHE, keycache_cb), FIELD(KEY_CACHE, interface_funcs),                          \
  FIELD(KEY_CACHE, param_buff_size), FIELD(KEY_CACHE, param_block_size),                     \
  FIELD(KEY_CACHE, param_division_limit), FIELD(KEY_CACHE, param_age_threshold),             \
  FIELD(KEY_CACHE, param_partitions), FIELD(KEY_CACHE, changed_blocks_hash_size),            \
  FIELD(KEY_CACHE, key_cache_inited), FIELD(KEY_CACHE, can_be_used),                         \
  FIELD(KEY_CACHE, in_init), FIELD(KEY_CACHE, partitions),                                   \
  FIELD(KEY_CACHE, key_cache_mem_size), FIELD(KEY_CACHE, op_lock),                           \
  FACT(sizeof(KEY_CACHE_STATISTICS)), FIELD(KEY_CACHE_STATISTICS, mem_size),                 \
  FIELD(KEY_CACHE_STATISTICS, block_size), FIELD(KEY_CACHE_STATISTICS, blocks_used),         \
  FIELD(KEY_CACHE_STATISTICS, blocks_unused), FIELD(KEY_CACHE_STATISTICS, blocks_changed),   \
  FIELD(KEY_CACHE_STATISTICS, blocks_warm), FIELD(KEY_CACHE_STATISTICS, read_requests),      \
  FIELD(KEY_CACHE_STATISTICS, reads), FIELD(KEY_CACHE_STATISTICS, write_requests),           \
  FIELD(KEY_CACHE_STATISTICS, writes), FACT(sizeof(enum flush_type)), FACT(FLUSH_KEEP),      \
  FACT(FLUSH_RELEASE), FACT(FLUSH_IGNORE_CHANGED), FACT(FLUSH_FORCE_WRITE),                  \
  FACT(FLUSH_KEEP_LAZY)

/* From layout_penstock.c. */
extern const layout_fact penstock_facts[];
