shim_programs = []
foreach name : ['surface', 'misuse', 'tenancy']
  shim_programs += executable(
    name,
    name + '.c',
    c_args: scenario_args,
    include_directories: scenario_includes,
    dependencies: threads,
  )
endforeach

test(
  'malloc shim',
  executable(
    'shim-tests',
    'test_shim.c',
    'test_misuse.c',
    c_args: '-DPROGRAMS="@0@/"'.format(meson.current_build_dir()),
    dependencies: launch,
  ),
  depends: [libcgc, shim_programs],
  suite: 'preload',
  timeout: 600,
)
