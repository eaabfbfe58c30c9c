check_sources = files(
  'findings.c',
  'graph.c',
  'lost.c',
  'retention.c',
  'stale.c',
  'worklist.c',
)
