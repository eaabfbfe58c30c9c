/* The statistics document, for people and for Prometheus. */
#pragma once

#include <jansson.h>
#include <stdio.h>

void stats_page_text(FILE *out, json_t *document);
void stats_page_prometheus(FILE *out, json_t *document);
