lisp = executable(
  'lisp',
  'lisp/eval.c',
  'lisp/primitives.c',
  'lisp/syntax.c',
  'lisp/value.c',
  dependencies: cgc_dep,
)
