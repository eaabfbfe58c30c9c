collect_programs = []
foreach name : ['model', 'model_of_kinds', 'shapes', 'snapshot_tables', 'snapshots', 'wide_graph']
  collect_programs += executable(
    name,
    name + '.c',
    c_args: scenario_args,
    include_directories: [scenario_includes, source_includes],
    link_with: libcgc,
    dependencies: threads,
  )
endforeach

test(
  'collector',
  executable(
    'collector-tests',
    'test_collector.c',
    'test_snapshots.c',
    c_args: '-DPROGRAMS="@0@/"'.format(meson.current_build_dir()),
    dependencies: launch,
  ),
  depends: collect_programs,
  suite: 'preload',
  timeout: 900,
)

test(
  'policy',
  executable(
    'policy-tests',
    'simulation.c',
    'test_policy.c',
    c_args: library_args,
    include_directories: source_includes,
    link_with: core,
    dependencies: criterion,
  ),
  suite: 'unit',
)
