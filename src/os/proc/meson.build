proc_sources = files('file.c', 'jail.c', 'maps.c', 'memory.c', 'pagemap.c', 'task.c')
