criterion = dependency('criterion', required: get_option('tests'))
if not criterion.found()
  subdir_done()
endif

subdir('support')
subdir('heap')
subdir('shim')
subdir('roots')
subdir('wrap')
subdir('inspect')
subdir('api')
subdir('cli')
subdir('programs')
