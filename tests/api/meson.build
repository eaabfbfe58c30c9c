api_programs = []
scenario = {'c_args': scenario_args, 'include_directories': scenario_includes}
foreach name : [
  'control',
  'counted',
  'deferred',
  'finalizers',
  'kinds',
  'movable',
  'runtime',
  'weak',
]
  api_programs += executable(name, name + '.c', dependencies: [cgc_dep, threads], kwargs: scenario)
endforeach
add_languages('cpp', native: false)
api_programs += executable(
  'objects',
  'objects.cc',
  dependencies: cgc_dep,
  override_options: 'cpp_std=c++17',
)

plugin = shared_module('plugin', 'plugin.c', dependencies: cgc_dep, kwargs: scenario)
plugin_path = declare_dependency(compile_args: '-DPLUGIN_PATH="@0@"'.format(plugin.full_path()))
linking_programs = [
  executable('plugin_host', 'plugin_host.c', dependencies: plugin_path, kwargs: scenario),
  executable('boehm', 'boehm.c', dependencies: dependency('bdw-gc'), kwargs: scenario),
  executable('linked-shared', 'linked.c', dependencies: cgc_dep, kwargs: scenario),
  executable('linked-archive', 'linked.c', dependencies: cgc_static_dep, kwargs: scenario),
  executable(
    'linked-static',
    'linked.c',
    dependencies: cgc_static_dep,
    link_args: '-static',
    kwargs: scenario,
  ),
]

# install-test builds these for real. Here they get a command line, for the linter.
static_library(
  'consumer',
  'consumer/leaks.c',
  'consumer/uses_api.c',
  'consumer/uses_new.cc',
  include_directories: public_includes,
  build_by_default: false,
)

api_paths = [
  '-DPROGRAMS="@0@/"'.format(meson.current_build_dir()),
  '-DBUILD="@0@/"'.format(meson.project_build_root()),
  '-DSOURCES="@0@/"'.format(meson.current_source_dir()),
]

test(
  'registry units',
  executable(
    'registry-units',
    'test_registry.c',
    include_directories: source_includes,
    link_with: core,
    dependencies: criterion,
  ),
  suite: 'unit',
)

test(
  'api',
  executable('api-tests', 'test_api.c', c_args: api_paths, dependencies: launch),
  depends: api_programs,
  suite: 'preload',
  timeout: 600,
)

test(
  'linking',
  executable('linking-tests', 'test_linking.c', c_args: api_paths, dependencies: launch),
  depends: [linking_programs, plugin, libgc, lisp, cgc_command],
  suite: 'preload',
  timeout: 600,
)
