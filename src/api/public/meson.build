public_sources = files(
  'allocation.c',
  'control.c',
  'counted.c',
  'finalization.c',
  'hooks.c',
  'leaks.c',
  'movable.c',
  'private.c',
  'set_options.c',
  'walk.c',
  'weak.c',
)
