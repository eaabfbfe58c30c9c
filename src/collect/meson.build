collect_sources = files()
