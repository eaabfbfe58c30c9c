check_sources = files(
  'findings.c',
  'graph.c',
  'lost.c',
  'lost_graph.c',
  'retention.c',
  'stale.c',
  'static_tls.c',
  'word.c',
  'worklist.c',
)
