/* The half of the layout test that sees Penstock's header alone. */
#include <penstock/key_cache.h>

#include "layout_facts.h"

const layout_fact penstock_facts[] = {LAYOUT_FACTS};
