subdir('public')
api_sources = public_sources + files('allocate.c', 'fork.c', 'misuse.c', 'process.c', 'purge_thread.c', 'release.c', 'relocate.c', 'stats_report.c')
