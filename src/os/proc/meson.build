proc_sources = files()
