heap_sources = files()
