snapshot_sources = files('child.c', 'snapshot.c', 'verdict.c')
