#!/bin/sh
# A large C++ program, with big shared libraries, lays out generated code.
seq $(($1 * 200)) |
    sed 's/.*/int f&(int a,int b){for(int i=0;i<&;i++){a+=g(h(a,i),b?a*&:b-i);}return a;}/' |
    clang-format --style='{BasedOnStyle: LLVM, ColumnLimit: 40}' | cksum
