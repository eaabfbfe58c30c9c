mark_sources = files(
  'fast_scan.c',
  'grey.c',
  'irregular.c',
  'mark.c',
  'marker.c',
  'parallel.c',
  'rescan.c',
  'root_copy.c',
  'root_scan.c',
  'target.c',
  'touch_survey.c',
  'typed_scan.c',
)
