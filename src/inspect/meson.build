subdir('stacks')
subdir('check')
subdir('audit')
subdir('report')
inspect_sources = stacks_sources + check_sources + audit_sources + report_sources + files(
  'ending.c',
  'fatal_signals.c',
  'inspect.c',
  'keep.c',
  'lock.c',
  'pattern.c',
  'records.c',
  'remedies.c',
  'sample.c',
  'tally.c',
  'vector.c',
  'vitals.c',
)
