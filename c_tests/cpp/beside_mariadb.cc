// Must compile: a server includes its own headers first.
#include <my_global.h>
#include <my_sys.h>
#include <keycache.h>

#include <penstock/penstock.hpp>
