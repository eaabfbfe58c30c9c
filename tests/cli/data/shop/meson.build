project('shop', 'c')
foreach name, flags : {'test_cart': '-DLEAKS', 'test_till': '-DLEAKS', 'test_shelf': []}
  test(name, executable(name, 'test.c', c_args: flags))
endforeach
