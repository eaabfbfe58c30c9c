hosts_programs = [
  executable(
    'confine',
    'confine.c',
    include_directories: scenario_includes,
    dependencies: dependency('libseccomp'),
  ),
]
foreach name : ['async_io', 'jail', 'service', 'small_stacks']
  hosts_programs += executable(
    name,
    name + '.c',
    c_args: scenario_args,
    link_args: '-Wl,-z,now', # lazy binding takes more stack than a signal does
    include_directories: scenario_includes,
    dependencies: threads,
    export_dynamic: true,
  )
endforeach

test(
  'hosts',
  executable(
    'hosts_test',
    'hosts_test.c',
    'symbols_test.c',
    '../../preload/wrap/symbols.c',
    c_args: [
      '-DPROGRAMS="@0@/"'.format(meson.current_build_dir()),
      '-DSOURCES="@0@/"'.format(meson.current_source_dir()),
    ],
    include_directories: source_includes,
    dependencies: launch,
  ),
  args: ['--jobs', '2'],
  depends: hosts_programs + roots_programs + [libcgc, cgc_command],
  suite: 'preload',
  timeout: 600,
)
