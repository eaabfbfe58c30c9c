/* Walks a JSON object one value at a time. A whole report as Jansson's tree would take ten times
 * the size of its file, so Jansson is given each member, or each element of an array, on its own.
 */
#pragma once

#include <jansson.h>

typedef void document_visitor(void *context, const char *key, const json_t *value);

/* Calls `member` for each member, and `element` for each element of one that is an array, which
 * `member` then sees as empty. Ends the command if the file is not one whole JSON object. */
void document_walk(const char *path, document_visitor *member, document_visitor *element,
                   void *context);
