/* Finds the parts of stacks that are certainly dead. Stale words there would keep garbage. */
#pragma once

/* Sets `thread` and `dead` in the surveyed mappings. */
void stacks_locate(void);
