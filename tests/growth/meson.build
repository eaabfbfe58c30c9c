# Unoptimized code leaves stale pointers in its own frames, which no allocator can clear.
growth_args = scenario_args + ['-O2']
growth_programs = []
foreach name : ['buffers', 'bursts', 'crowds', 'histories', 'journal', 'sparse', 'tagged']
  growth_programs += executable(
    name,
    name + '.c',
    c_args: growth_args,
    include_directories: scenario_includes,
    dependencies: threads,
  )
endforeach

test(
  'growth',
  executable(
    'growth-tests',
    'test_bound.c',
    'test_giving_back.c',
    'test_tags.c',
    c_args: '-DPROGRAMS="@0@/"'.format(meson.current_build_dir()),
    dependencies: launch,
  ),
  depends: [libcgc, growth_programs],
  suite: 'preload',
  timeout: 900,
)
