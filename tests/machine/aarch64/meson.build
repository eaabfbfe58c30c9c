test(
  'machine units',
  executable(
    'machine-units',
    'test_units.c',
    arch_command_sources,
    include_directories: source_includes,
    link_with: core,
    dependencies: criterion,
  ),
  suite: 'unit',
)

machine_programs = []
foreach name : ['calls', 'pointers', 'small_space']
  machine_programs += executable(
    name,
    name + '.c',
    c_args: scenario_args,
    include_directories: scenario_includes,
    dependencies: threads,
    export_dynamic: true,
  )
endforeach

test(
  'machine',
  executable(
    'machine-tests',
    'test_machine.c',
    c_args: '-DPROGRAMS="@0@/"'.format(meson.current_build_dir()),
    dependencies: launch,
  ),
  depends: [libcgc, machine_programs],
  suite: 'preload',
  timeout: 600,
)
