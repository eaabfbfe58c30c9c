/* Reads a saved JSON report. Keys that it does not know are ignored. */
#pragma once

#include "cli/report/report.h"

/* Ends the command if the file is truncated, foreign or from a later format. */
struct report *report_load(const char *path);
