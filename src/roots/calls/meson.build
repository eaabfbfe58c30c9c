calls_sources = files(
  'blocking.c',
  'first_argument.c',
  'identify.c',
  'interrupted.c',
  'own_signal.c',
  'record.c',
  'sighting.c',
  'timeout.c',
  'transfer.c',
)
