move_sources = files('choice.c', 'holds.c', 'move.c')
