# A project of its own: the loads' flags must not follow cgc's build.
project(
  'cgc-bench',
  ['c', 'cpp'],
  default_options: [
    'c_std=gnu11',
    'cpp_std=c++17',
    'buildtype=debugoptimized',
    'warning_level=2',
    'werror=true',
  ],
)

# Without -fno-builtin the compiler deletes a malloc that it sees freed.
add_project_arguments('-D_GNU_SOURCE', '-fno-builtin-malloc', '-fno-builtin-free', language: 'c')

sources = files('allocator.c', 'collector.c', 'fragmentation.c', 'load.c', 'shapes.c', 'threaded.c')
threads = dependency('threads')
boehm = declare_dependency(
  compile_args: ['-include', meson.current_source_dir() / 'boehm.h'],
  dependencies: dependency('bdw-gc'),
)
# For the loads of movable and counted blocks alone. bench/run builds it first, and preloads it too.
root = meson.current_source_dir() / '../..'
cgc = declare_dependency(
  compile_args: '-I' + root / 'include',
  link_args: ['-L' + root / 'build-bench/cgc', '-lcgc'],
)

executable('load', sources, dependencies: threads)
executable('load-boehm', sources, dependencies: [threads, boehm])
executable('compaction', 'compaction.c', dependencies: cgc)
executable('compaction-boehm', 'compaction.c', dependencies: boehm)
trees = files('counting/trees.cc')
executable('counting', trees, dependencies: [threads, cgc])
executable('counting-shared', trees, cpp_args: '-DSHARED_ONLY', dependencies: threads)
executable('measure', 'measure.c', link_args: '-static')
shared_module('drop-frees', 'drop_frees.c')
