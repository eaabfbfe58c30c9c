receive_sources = files(
  'channel.c',
  'raw.c',
  'request.c',
)
