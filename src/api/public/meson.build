public_sources = files(
  'allocation.c',
  'control.c',
  'finalization.c',
  'hooks.c',
  'leaks.c',
  'set_options.c',
  'weak.c',
)
