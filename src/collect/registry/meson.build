registry_sources = files(
  'finalizer_order.c',
  'finalizers.c',
  'layouts.c',
  'module.c',
  'pins.c',
  'registry.c',
  'root_ranges.c',
  'table.c',
  'weak_links.c',
)
