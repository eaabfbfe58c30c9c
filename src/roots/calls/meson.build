calls_sources = files(
  'blocking.c',
  'identify.c',
  'interrupted.c',
  'own_signal.c',
  'record.c',
  'sighting.c',
  'timeout.c',
  'transfer.c',
)
