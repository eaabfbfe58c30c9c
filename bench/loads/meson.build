# A project of its own: the loads know nothing of cgc, and their flags must not follow its build.
project(
  'cgc-bench',
  'c',
  default_options: ['c_std=gnu11', 'buildtype=debugoptimized', 'warning_level=2', 'werror=true'],
)

# Without -fno-builtin the compiler deletes a malloc that it sees freed.
add_project_arguments('-D_GNU_SOURCE', '-fno-builtin-malloc', '-fno-builtin-free', language: 'c')

sources = files('allocator.c', 'collector.c', 'fragmentation.c', 'load.c', 'shapes.c', 'threaded.c')
threads = dependency('threads')

executable('load', sources, dependencies: threads)
executable(
  'load-boehm',
  sources,
  c_args: ['-include', meson.current_source_dir() / 'boehm.h'],
  dependencies: [threads, dependency('bdw-gc')],
)
executable('measure', 'measure.c', link_args: '-static')
shared_module('drop-frees', 'drop_frees.c')
