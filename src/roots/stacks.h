/* Finds the parts of stacks that are certainly dead. Stale words there would keep garbage. */
#pragma once

/* Called once at start-up, before the program can have opened a library. */
void stacks_init(void);

/* Sets `thread` and `dead` in the surveyed mappings. It may split some, which moves the rest. */
void stacks_locate(void);
