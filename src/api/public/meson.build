public_sources = files(
  'allocation.c',
  'control.c',
  'finalization.c',
  'hooks.c',
  'leaks.c',
  'private.c',
  'set_options.c',
  'walk.c',
  'weak.c',
)
