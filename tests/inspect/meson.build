fontconfig = dependency('fontconfig')

# The tests count on tail calls and on values held in registers, whatever the build type.
inspect_args = scenario_args + ['-O2']
inspect_programs = []
foreach program : [
  ['daemon', 'daemon.c', [], []],
  ['endings', 'endings.c', [], []],
  ['fonts', 'fonts.c', [], [fontconfig]],
  ['hiding', 'hiding.c', [], []],
  ['holders', 'holders.c', [], []],
  ['leaks', 'leaks.c', [], []],
  ['sanitizer', 'sanitizer.c', [], []],
  ['stacks', 'stacks.c', ['-fomit-frame-pointer'], []],
  ['stacks-framed', 'stacks.c', ['-fno-omit-frame-pointer'], []],
]
  inspect_programs += executable(
    program[0],
    program[1],
    c_args: inspect_args + program[2],
    include_directories: scenario_includes,
    dependencies: [threads] + program[3],
    pie: true, # or the linker makes weak symbols NULL for good
  )
endforeach
static_program = executable('static-program', 'static_program.c', link_args: '-static', pie: false)
foreach name : ['first', 'other']
  inspect_programs += shared_module(
    name,
    'plugin.c',
    c_args: inspect_args,
    include_directories: scenario_includes,
  )
endforeach

test(
  'inspect units',
  executable(
    'inspect-units',
    'test_units.c',
    include_directories: source_includes,
    link_with: core,
    dependencies: criterion,
  ),
  suite: 'unit',
)

test(
  'inspect',
  executable(
    'inspect-tests',
    'test_audit.c',
    'test_holders.c',
    'test_leaks.c',
    'test_running.c',
    c_args: [
      '-DPROGRAMS="@0@/"'.format(meson.current_build_dir()),
      '-DCOMMAND="@0@"'.format(cgc_command.full_path()),
      '-DFONTCONFIG="@0@/libfontconfig.so"'.format(fontconfig.get_variable('libdir')),
    ],
    dependencies: launch,
  ),
  depends: [libcgc, cgc_command, inspect_programs],
  suite: 'preload',
  timeout: 600,
)

test(
  'processes',
  executable(
    'process-tests',
    '../cli/fixture.c',
    'test_processes.c',
    c_args: [
      '-DBUILD_FOLDER="@0@"'.format(meson.project_build_root()),
      '-DDATA_FOLDER="@0@"'.format(meson.current_source_dir()),
      '-DPROGRAMS_FOLDER="@0@"'.format(meson.current_build_dir()),
    ],
    dependencies: launch,
  ),
  depends: [libcgc, cgc_command, inspect_programs, static_program],
  suite: 'preload',
  timeout: 600,
)
