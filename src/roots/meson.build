subdir('calls')
roots_sources = calls_sources + files(
  'contents.c',
  'entry.c',
  'frames.c',
  'irregular.c',
  'kernel.c',
  'patience.c',
  'residency.c',
  'sandbox.c',
  'scan.c',
  'stacks.c',
  'stop_signal.c',
  'survey.c',
  'threads.c',
  'world.c',
)
