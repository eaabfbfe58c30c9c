project(
  'cgc',
  'c',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>=1.0.0',
  default_options: ['c_std=gnu11', 'buildtype=debugoptimized', 'warning_level=2'],
)

arch = host_machine.cpu_family()
if host_machine.system() != 'linux' or arch not in ['x86_64', 'aarch64'] or host_machine.endian() != 'little'
  error('cgc runs on Linux only, on x86-64 or little-endian aarch64')
endif

cc = meson.get_compiler('c')
checks = get_option('checks') or (get_option('buildtype') == 'debug' and not meson.is_subproject())
add_project_arguments(
  '-D_GNU_SOURCE',
  '-DCGC_VERSION="@0@"'.format(meson.project_version()),
  '-DCGC_CHECKS=@0@'.format(checks.to_int()),
  '-fsigned-char', # as on x86-64
  '-Wshadow',
  '-Wstrict-prototypes',
  language: 'c',
)
source_includes = include_directories('.', 'src', 'include', 'src/os/arch' / arch)

# Each folder uses only those before it.
subdir('src/base')
subdir('src/os')
subdir('src/heap')
subdir('src/roots')
subdir('src/collect')
subdir('src/inspect')
subdir('src/api')
subdir('preload')

library_args = [
  '-ftls-model=initial-exec', # the other models may allocate
  '-fno-strict-aliasing', # the collector reads any memory as words
  '-fno-builtin-malloc', # or malloc and memset in calloc fold into a call to calloc
  '-fno-plt', # markers must not enter the loader, even where libcgc.a is in a lazily bound program
  '-fexceptions', # cancellation and C++ exceptions unwind through the exported functions
  '-U_FORTIFY_SOURCE', # fortified headers define the functions that preload/ replaces
]

# The archive is made by editing object code, which link-time optimisation would leave out.
library_options = ['c_std=gnu11', 'b_lto=false']
if meson.is_subproject() # a parent project's settings reach its subprojects
  library_options += ['optimization=2', 'b_sanitize=none']
endif

library_settings = {
  'c_args': library_args,
  'include_directories': source_includes,
  'gnu_symbol_visibility': 'hidden',
  'override_options': library_options,
  'pic': true,
}

# Everything but the names that replace libc's, so that unit tests keep their own malloc.
core = static_library(
  'cgc-core',
  base_sources + os_sources + heap_sources + roots_sources + collect_sources + inspect_sources,
  kwargs: library_settings,
)
entry_points = static_library('cgc-entry', api_sources + preload_sources, kwargs: library_settings)

libcgc = shared_library(
  'cgc',
  link_whole: [entry_points, core],
  # Lazy binding would enter the loader while the world is stopped.
  link_args: [
    '-Wl,-z,now',
    '-Wl,-z,nodelete',
    '-Wl,-Bsymbolic-functions',
    '-Wl,--version-script=' + meson.current_source_dir() / 'preload/wrap/liburing.versions',
  ],
  override_options: library_options,
  version: meson.project_version(),
  soversion: '0',
  install: true,
)

libcgc_archive = custom_target(
  input: [entry_points, core],
  output: ['libcgc.a', 'archive.exports'],
  command: [find_program('packaging/make-archive'), '@OUTPUT@', '@INPUT@', cc.cmd_array()],
  install: true,
  install_dir: [get_option('libdir'), get_option('libdir') / 'cgc'],
)

subdir('packaging')
if meson.is_subproject()
  subdir_done()
endif

subdir('compat')
subdir('examples')
subdir('src/cli')
# Here, so that it is built beside the library.
cgc_command = executable(
  'cgc',
  cli_sources,
  c_args: cli_args,
  include_directories: source_includes,
  dependencies: cli_dependencies,
  link_with: core,
  install: true,
)

if get_option('tests').allowed()
  subdir('tests')
endif
