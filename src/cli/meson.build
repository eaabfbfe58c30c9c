subdir('launch')
subdir('receive')

cli_sources = arch_command_sources + launch_sources + receive_sources + files(
  'arguments.c',
  'flags.c',
  'format/conclusion.c',
  'format/file.c',
  'format/folded.c',
  'format/html.c',
  'format/json.c',
  'format/junit.c',
  'format/output.c',
  'format/pprof.c',
  'format/rules.c',
  'format/sarif.c',
  'format/text.c',
  'main.c',
  'report/compare.c',
  'report/document.c',
  'report/load.c',
  'report/lost_graph.c',
  'report/merge.c',
  'report/names.c',
  'report/report.c',
  'report/rule_file.c',
  'report/rule_match.c',
  'report/stack.c',
  'report/suppressions.c',
  'report/word.c',
  'symbols/calls.c',
  'symbols/module_file.c',
  'symbols/scopes.c',
  'symbols/spans.c',
  'symbols/symbols.c',
  'text.c',
)

cli_sources += custom_target(
  input: 'format/profile.proto',
  output: ['profile.pb-c.c', 'profile.pb-c.h'],
  command: [
    find_program('protoc-c', 'protoc'),
    '--proto_path=' + meson.current_source_dir() / 'format',
    '--c_out=@OUTDIR@',
    'profile.proto',
  ],
)

cli_sources += custom_target(
  input: ['format/quote.sed', 'format/page.html'],
  output: 'page.html.inc',
  command: [find_program('sed'), '-f', '@INPUT@'],
  capture: true,
)

cli_dependencies = [
  dependency('glib-2.0', version: '>=2.68', include_type: 'system'),
  dependency('jansson'),
  dependency('libdw'),
  dependency('libelf'),
  dependency('libprotobuf-c'),
  dependency('zlib'),
  cc.find_library('stdc++'), # for its demangler
]

# A relative path, so that an installed tree can be moved.
library_from_command = get_option('prefix') / get_option('libdir')
if not get_option('bindir').startswith('/') and not get_option('libdir').startswith('/')
  library_from_command = get_option('libdir')
  foreach folder : get_option('bindir').split('/')
    library_from_command = '..' / library_from_command
  endforeach
endif

cli_args = [
  '-DLIBRARY_NAME="@0@"'.format(libcgc.full_path().split('/')[-1]),
  '-DLIBRARY_FROM_COMMAND="@0@"'.format(library_from_command),
]

install_man('../../packaging/cgc.1')
install_data(
  'completion.bash',
  rename: 'cgc',
  install_dir: get_option('datadir') / 'bash-completion/completions',
)
