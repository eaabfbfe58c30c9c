proc_sources = files('file.c', 'maps.c', 'memory.c', 'pagemap.c', 'task.c')
