wrap_sources += files('files.c')
