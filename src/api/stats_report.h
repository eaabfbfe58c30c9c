#pragma once

/* Writes the statistics file and the summary, if the options ask for them. */
void stats_report(void);
