audit_sources = files(
  'audit.c',
  'cure.c',
)
