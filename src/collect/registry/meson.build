registry_sources = files(
  'finalizer_order.c',
  'finalizers.c',
  'judgement.c',
  'layouts.c',
  'module.c',
  'pins.c',
  'registry.c',
  'root_ranges.c',
  'runtime.c',
  'table.c',
  'tracers.c',
  'weak_links.c',
)
