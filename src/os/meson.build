subdir('arch' / arch)
subdir('proc')
os_sources = arch_sources + proc_sources + files(
  'clock.c',
  'helper.c',
  'limits.c',
  'lock.c',
  'output.c',
  'private_fd.c',
  'raw_thread.c',
  'region.c',
  'unwind.c',
  'vector.c',
)
