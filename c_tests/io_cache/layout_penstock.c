/* The facts as Penstock's header alone has them. */
#include <penstock/io_cache.h>

#include "layout.h"

const struct fact penstock_facts[] = {FACTS};
