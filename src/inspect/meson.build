inspect_sources = files()
