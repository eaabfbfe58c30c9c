report_sources = files(
  'channel.c',
  'elf_file.c',
  'program_hooks.c',
  'report.c',
  'request.c',
  'roll.c',
  'symbols.c',
  'text.c',
)
