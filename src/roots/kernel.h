/* Pointers that the kernel holds for the program, and shows in /proc. */
#pragma once

#include "roots/roots.h"

enum skip_reason kernel_roots_scan(const struct root_visitor *visitor);
