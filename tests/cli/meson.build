cli_programs = []
foreach name, link_args : {
  'leaker': [],
  'static-program': ['-static', '-no-pie'],
  'static-pie-program': ['-static-pie'],
}
  cli_programs += executable(
    name,
    'programs/leaker.c',
    c_args: [scenario_args, '-g'],
    link_args: link_args,
    include_directories: scenario_includes,
    dependencies: threads,
  )
endforeach

foreach name, build_id : {'sender': 'sha1', 'sender-without-id': 'none'}
  cli_programs += executable(
    name,
    'programs/sender.c',
    c_args: '-g',
    link_args: '-Wl,--build-id=' + build_id,
    include_directories: source_includes,
    pie: true,
  )
endforeach

add_languages('cpp', native: false)
cli_programs += executable(
  'shapes',
  'programs/shapes.cc',
  cpp_args: ['-g', '-O2', '-fno-builtin', '-fno-optimize-sibling-calls'],
  dependencies: threads,
)

test(
  'command',
  executable(
    'cli-tests',
    'fixture.c',
    'test_end_to_end.c',
    'test_gate.c',
    'test_receive.c',
    'test_report.c',
    'test_run.c',
    c_args: [
      cli_args,
      '-DBUILD_FOLDER="@0@"'.format(meson.project_build_root()),
      '-DDATA_FOLDER="@0@"'.format(meson.current_source_dir() / 'data'),
      '-DPROGRAMS_FOLDER="@0@"'.format(meson.current_build_dir()),
    ],
    dependencies: launch,
  ),
  depends: [libcgc, cgc_command, cli_programs],
  suite: 'preload',
  timeout: 600,
)

test('snippets of the manual', find_program('snippets'), suite: 'unit', timeout: 300)
