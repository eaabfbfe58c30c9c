hosts_programs = [
  executable(
    'confine',
    'confine.c',
    include_directories: scenario_includes,
    dependencies: dependency('libseccomp'),
  ),
]
foreach name : ['async_io', 'jail', 'own_malloc', 'peers', 'service', 'small_stacks']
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

foreach peer : ['jemalloc', 'mimalloc', 'tcmalloc_minimal']
  hosts_programs += executable(
    'peers_' + peer,
    'peers.c',
    c_args: scenario_args,
    include_directories: scenario_includes,
    link_args: '-Wl,--no-as-needed', # its references are weak
    dependencies: [threads, cc.find_library(peer)],
  )
endforeach

libraries = {
  'fuse3': dependency('fuse3', include_type: 'system', required: false),
  'liburing': dependency('liburing', version: '>= 2.3', required: false),
}
library_flags = []
foreach name, found : libraries
  library_flags += '-DHAS_@0@=@1@'.format(name.to_upper(), found.found().to_int())
  if found.found()
    hosts_programs += executable(
      name,
      name + '.c',
      c_args: scenario_args,
      include_directories: scenario_includes,
      dependencies: [threads, found],
    )
  endif
endforeach

test(
  'hosts units',
  executable(
    'units_test',
    'units_test.c',
    c_args: library_args,
    include_directories: [source_includes, scenario_includes],
    link_with: core,
    dependencies: [criterion, threads],
  ),
  suite: 'unit',
)

test(
  'hosts',
  executable(
    'hosts_test',
    'hosts_test.c',
    'symbols_test.c',
    '../../preload/wrap/symbols.c',
    c_args: library_flags + [
      '-DPROGRAMS="@0@/"'.format(meson.current_build_dir()),
      '-DCGC="@0@"'.format(cgc_command.full_path()),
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
