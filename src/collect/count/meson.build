count_sources = files('backup.c', 'waiting.c')
