test(
  'heap units',
  executable(
    'heap-units',
    'test_big_pages.c',
    'test_bitmap.c',
    'test_limits.c',
    'test_options.c',
    'test_pages.c',
    'test_slots.c',
    'test_vector.c',
    'test_writer.c',
    c_args: library_args,
    include_directories: source_includes,
    link_with: core,
    dependencies: criterion,
  ),
  suite: 'unit',
)
