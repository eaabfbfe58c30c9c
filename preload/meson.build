subdir('wrap')
preload_sources = wrap_sources + files('heap_info.c', 'lifetime.c', 'malloc.c', 'second_copy.c', 'protection.c')
