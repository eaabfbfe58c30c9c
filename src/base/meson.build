base_sources = files(
  'assert.c',
  'bitmap.c',
  'option_table.c',
  'options.c',
  'say.c',
  'skip.c',
  'spelling.c',
  'stats.c',
  'writer.c',
)
