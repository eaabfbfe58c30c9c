test(
  'machine units',
  executable(
    'machine-units',
    'test_units.c',
    include_directories: source_includes,
    link_with: core,
    dependencies: criterion,
  ),
  suite: 'unit',
)
