/* The tracer as the backup for counting: it reclaims cycles, and stuck and forgotten counts. */
#pragma once

/* Releases the survivors that counted garbage points to. Once marking is complete and finalizers
 * have kept their blocks, while the world is still stopped. */
void backup_release_fields(void);
