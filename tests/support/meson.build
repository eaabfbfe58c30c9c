# Programs that run under the preloaded library link nothing of cgc.
scenario_args = ['-fno-builtin', '-U_FORTIFY_SOURCE']
scenario_includes = include_directories('..', arch)
threads = dependency('threads')

launch = declare_dependency(
  link_with: static_library(
    'launch',
    'launch.c',
    c_args: '-DLIBRARY_PATH="@0@"'.format(libcgc.full_path()),
    include_directories: scenario_includes,
    dependencies: [criterion, dependency('jansson')],
  ),
  include_directories: scenario_includes,
  dependencies: [criterion, dependency('jansson')],
)
