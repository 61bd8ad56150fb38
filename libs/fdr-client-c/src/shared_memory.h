/* The two files that this library maps, and the order of its accesses to them. */
#ifndef FC_SHARED_MEMORY_H
#define FC_SHARED_MEMORY_H

#include "ring_format.h"
#include "thermal_format.h"

#include "orderings.h"

#endif
