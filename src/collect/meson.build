subdir('count')
subdir('mark')
subdir('move')
subdir('registry')
subdir('snapshot')
collect_sources = count_sources + mark_sources + move_sources + registry_sources + snapshot_sources
collect_sources += files(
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
