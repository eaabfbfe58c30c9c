subdir('proc')
os_sources = proc_sources + files(
  'clock.c',
  'helper.c',
  'limits.c',
  'lock.c',
  'output.c',
  'private_fd.c',
  'raw_thread.c',
  'region.c',
  'x86_64_clone.S',
  'x86_64_context.S',
  'x86_64_unwind.c',
  'x86_64_vector.c',
  'x86_64_wipe.S',
)
