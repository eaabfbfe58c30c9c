# It has the soname of Boehm's collector, in a folder that the loader searches only when told to.
libgc = shared_library(
  'gc',
  'allocation.c',
  'control.c',
  'finalization.c',
  'threads.c',
  c_args: '-fexceptions', # cancellation unwinds through the thread calls
  include_directories: source_includes,
  gnu_symbol_visibility: 'hidden',
  link_with: libcgc,
  soversion: '1',
  install: true,
  install_dir: get_option('libdir') / 'cgc',
  install_rpath: '$ORIGIN/..',
)
