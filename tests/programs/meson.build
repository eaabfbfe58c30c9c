test(
  'programs',
  executable(
    'test_programs',
    'test_programs.c',
    c_args: '-DWORKLOADS="@0@"'.format(meson.current_source_dir() / 'workloads'),
    dependencies: launch,
  ),
  depends: libcgc,
  suite: 'preload',
  timeout: 600,
)
