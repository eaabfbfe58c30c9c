arch_sources = files(
  'clone.S',
  'context.S',
  'decode.c',
  'operands.c',
  'registers.c',
  'resume.S',
  'vector.c',
  'wipe.S',
)
arch_command_sources = files('imports.c')
