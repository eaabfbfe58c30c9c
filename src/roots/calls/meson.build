calls_sources = files()
