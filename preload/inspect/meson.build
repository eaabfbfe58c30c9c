lsan_sources = files('lsan.c')
