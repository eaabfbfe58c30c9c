subdir('mark')
subdir('registry')
collect_sources = mark_sources + registry_sources + files(
  'collector.c',
  'cycle.c',
  'history.c',
  'log.c',
  'observer.c',
  'pacer.c',
  'planner.c',
  'quarantine.c',
  'stop.c',
  'tracking.c',
)
