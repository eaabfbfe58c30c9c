# It has the soname of Boehm's collector, in a folder that the loader searches only when told to.
libgc = shared_library(
  'gc',
  'allocation.c',
  'collection.c',
  'debugging.c',
  'finalization.c',
  'kinds.c',
  'settings.c',
  'statistics.c',
  'threads.c',
  c_args: '-fexceptions', # cancellation unwinds through the thread calls
  include_directories: source_includes,
  gnu_symbol_visibility: 'hidden',
  link_with: libcgc,
  link_args: ['-Wl,-z,now', '-Wl,-z,nodelete'], # it runs while the world is stopped, and for good
  soversion: '1',
  install: true,
  install_dir: get_option('libdir') / 'cgc',
  install_rpath: '$ORIGIN/..',
)
