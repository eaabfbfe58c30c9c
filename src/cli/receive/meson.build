receive_sources = files(
  'channel.c',
  'raw.c',
  'request.c',
  'roll.c',
  'stats.c',
  'stats_page.c',
  'target.c',
)
