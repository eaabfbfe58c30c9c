install_headers('../include/cgc.h', '../include/cgc.hpp')
install_man('cgc.3')

# Each way of linking keeps the library under --as-needed, and takes it from the archive, even for a
# program that allocates only through libc.
to_include = run_command(
  'realpath',
  '--canonicalize-missing',
  '--no-symlinks',
  '--relative-to=' + get_option('prefix') / get_option('libdir'),
  get_option('prefix') / get_option('includedir'),
  check: true,
)
facts = {
  'version': meson.project_version(),
  'prefix': get_option('prefix').replace(' ', '\\ '),
  'libdir': '${prefix}' / get_option('libdir'),
  'includedir': '${prefix}' / get_option('includedir'),
  'libdir_to_includedir': to_include.stdout().strip(),
}
foreach name, folder : {
  'cgc.pc': 'pkgconfig',
  'cgc-config.cmake': 'cmake/cgc',
  'cgc-config-version.cmake': 'cmake/cgc',
}
  configure_file(
    input: name + '.in',
    output: name,
    configuration: facts,
    install_dir: get_option('libdir') / folder,
  )
endforeach

public_includes = include_directories('../include')
anchor = static_library('cgc-anchor', 'anchor.c', include_directories: public_includes, pic: true)
cgc_dep = declare_dependency(
  include_directories: public_includes,
  link_whole: anchor,
  link_with: libcgc,
)
cgc_static_dep = declare_dependency(
  include_directories: public_includes,
  link_whole: anchor,
  link_with: libcgc_archive[0],
  link_args: '-Wl,--dynamic-list=' + libcgc_archive[1].full_path(),
)
meson.override_dependency('cgc', cgc_dep, static: false)
meson.override_dependency('cgc', cgc_static_dep, static: true)
