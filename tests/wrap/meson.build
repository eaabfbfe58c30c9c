add_languages('cpp', native: false)

wrap_programs = []
foreach name : ['deep_plugin', 'one_stub']
  wrap_programs += shared_module(
    name,
    name + '.c',
    c_args: scenario_args,
    include_directories: scenario_includes,
  )
endforeach
foreach name : ['file_system', 'held', 'loading', 'sandbox', 'signals', 'transfers', 'waits']
  wrap_programs += executable(
    name,
    name + '.c',
    c_args: scenario_args + ['-fexceptions'],
    include_directories: scenario_includes,
    dependencies: threads,
    export_dynamic: true,
    build_rpath: '$ORIGIN',
  )
endforeach

cxx_args = ['-std=c++17', '-fsized-deallocation', '-fno-builtin', '-O0'] # or pairs are elided
wrap_programs += [
  executable('operators', 'operators.cc', cpp_args: cxx_args),
  executable('operators_replaced', 'operators.cc', cpp_args: cxx_args + ['-DREPLACED']),
  shared_module('operators_plugin', 'operators.cc', cpp_args: cxx_args),
]

# What the plugin uses of <new> is mangled alike in both C++ libraries.
llvm_libraries = ['-l:libc++.so.1', '-l:libc++abi.so.1']
has_llvm_libraries = cc.has_multi_link_arguments(llvm_libraries)
if has_llvm_libraries
  wrap_programs += shared_module(
    'operators_llvm',
    'operators.cc',
    cpp_args: cxx_args,
    link_args: llvm_libraries,
    link_language: 'c',
  )
endif

test(
  'wrap',
  executable(
    'wrap_test',
    'wrap_test.c',
    c_args: [
      '-DPROGRAMS="@0@"'.format(meson.current_build_dir()),
      '-DHAS_LLVM_LIBRARIES=@0@'.format(has_llvm_libraries.to_int()),
    ],
    dependencies: launch,
  ),
  args: ['--jobs', '2'],
  depends: wrap_programs + [libcgc],
  suite: 'preload',
  timeout: 600,
)
