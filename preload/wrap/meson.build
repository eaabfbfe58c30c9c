wrap_sources = files(
  'change_root.c',
  'cxx_new.c',
  'cxx_runtime.c',
  'deep_bind.c',
  'handed_over.c',
  'liburing.c',
  'next.c',
  'noted.c',
  'notifications.c',
  'receives.c',
  'rights.c',
  'sends.c',
  'signal_waits.c',
  'small_stacks.c',
  'spare_stack.c',
  'symbols.c',
  'system_calls.c',
  'waits.c',
)
if arch == 'aarch64'
  wrap_sources += files('aarch64/files.c')
endif
