subdir('mark')
subdir('registry')
collect_sources = mark_sources + registry_sources + files(
  'collector.c',
  'cycle.c',
  'dead_stacks.c',
  'log.c',
  'observer.c',
  'pacer.c',
  'policy.c',
  'quarantine.c',
  'sleepers.c',
  'stop.c',
  'tracking.c',
)
