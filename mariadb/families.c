/* The list of families, from the names that the build found. */
#include "family.h"

#define FAMILY(name) extern const struct family name;
PENSTOCK_FAMILIES
#undef FAMILY

#define FAMILY(name) &name,
const struct family *const families[] = {PENSTOCK_FAMILIES NULL};
