launch_sources = files(
  'environment.c',
  'family.c',
  'program.c',
  'supervise.c',
)
