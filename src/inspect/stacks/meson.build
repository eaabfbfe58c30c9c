stacks_sources = files(
  'depot.c',
  'modules.c',
  'sites.c',
  'unwind.c',
)
