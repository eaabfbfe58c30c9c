# A project of its own, for install-test. Its strict C must not reach the subproject.
project('consumer', 'c', 'cpp', default_options: ['c_std=c11', 'force_fallback_for=cgc'])

foreach source : ['uses_api.c', 'uses_new.cc', 'leaks.c']
  foreach kind, static : {'shared': false, 'static': true}
    executable(
      '@0@-@1@.program'.format(source.split('.')[0], kind),
      source,
      dependencies: dependency('cgc', static: static),
    )
  endforeach
endforeach
