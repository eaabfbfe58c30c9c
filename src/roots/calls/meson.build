calls_sources = files(
  '../../os/x86_64_decode.c',
  '../../os/x86_64_resume.S',
  'blocking.c',
  'identify.c',
  'interrupted.c',
  'own_signal.c',
  'record.c',
  'sighting.c',
  'timeout.c',
  'transfer.c',
)
