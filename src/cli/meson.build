cli_sources = files(
  'arguments.c',
  'flags.c',
  'format/conclusion.c',
  'format/folded.c',
  'format/html.c',
  'format/json.c',
  'format/output.c',
  'format/rules.c',
  'format/text.c',
  'launch/environment.c',
  'launch/program.c',
  'launch/supervise.c',
  'main.c',
  'receive/channel.c',
  'receive/raw.c',
  'receive/request.c',
  'report/compare.c',
  'report/document.c',
  'report/load.c',
  'report/report.c',
  'report/rule_file.c',
  'report/stack.c',
  'report/suppressions.c',
  'report/word.c',
  'symbols/module_file.c',
  'symbols/scopes.c',
  'symbols/spans.c',
  'symbols/symbols.c',
  'text.c',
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
