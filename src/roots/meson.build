subdir('calls')
roots_sources = calls_sources
