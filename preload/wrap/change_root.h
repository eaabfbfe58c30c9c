/* Keeps the collector's view of /proc across a change of the root folder. Both keep errno. */
#pragma once

#include <stdbool.h>

/* Returns what to pass to the other. */
bool change_root_begin(void);
void change_root_end(bool began);
