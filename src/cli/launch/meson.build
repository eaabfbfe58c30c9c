launch_sources = files(
  'environment.c',
  'program.c',
  'supervise.c',
)
