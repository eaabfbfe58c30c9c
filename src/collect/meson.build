subdir('mark')
subdir('registry')
subdir('snapshot')
collect_sources = mark_sources + registry_sources + snapshot_sources + files(
  'collector.c',
  'cycle.c',
  'dead_stacks.c',
  'driver.c',
  'log.c',
  'observer.c',
  'pacer.c',
  'pieces.c',
  'policy.c',
  'quarantine.c',
  'sleepers.c',
  'stop.c',
)
