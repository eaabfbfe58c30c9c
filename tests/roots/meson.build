test(
  'proc',
  executable(
    'proc_test',
    'calls_test.c',
    'proc_test.c',
    include_directories: source_includes,
    link_with: core,
    dependencies: [criterion, threads],
  ),
  suite: 'unit',
)

boehm = dependency('bdw-gc', required: false)
roots_names = ['mappings', 'pointers', 'refuse', 'stacks', 'stress', 'surroundings', 'threads']
roots_programs = [shared_module('plugin', 'plugin.c')]
foreach name : roots_names + (boehm.found() ? ['boehm'] : [])
  roots_programs += executable(
    name,
    name + '.c',
    c_args: scenario_args,
    include_directories: scenario_includes,
    dependencies: name == 'boehm' ? [threads, boehm] : threads,
    build_rpath: '$ORIGIN',
  )
endforeach

test(
  'roots',
  executable(
    'roots_test',
    'roots_test.c',
    c_args: [
      '-DPROGRAMS="@0@"'.format(meson.current_build_dir()),
      '-DHAS_BOEHM=@0@'.format(boehm.found().to_int()),
    ],
    dependencies: launch,
  ),
  args: ['--jobs', '2'],
  depends: roots_programs + [libcgc],
  suite: 'preload',
  timeout: 600,
)
