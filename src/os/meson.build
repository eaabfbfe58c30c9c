subdir('proc')
os_sources = proc_sources + files('clock.c', 'lock.c', 'region.c')
