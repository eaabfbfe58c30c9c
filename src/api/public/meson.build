public_sources = files(
  'allocation.c',
  'control.c',
  'finalization.c',
  'hooks.c',
  'set_options.c',
  'weak.c',
)
