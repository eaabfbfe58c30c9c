subdir('wrap')
preload_sources = wrap_sources
