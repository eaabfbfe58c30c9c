subdir('inspect')
subdir('wrap')
preload_sources = inspect_wrapper_sources + wrap_sources + files(
  'heap_info.c',
  'lifetime.c',
  'malloc.c',
  'own_malloc.c',
  'peers.c',
  'protection.c',
  'second_copy.c',
)
