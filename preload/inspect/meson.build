inspect_wrapper_sources = files('children.c', 'lsan.c', 'signal_actions.c')
