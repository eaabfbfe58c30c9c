calls_sources = files('interrupted.c', 'sighting.c')
