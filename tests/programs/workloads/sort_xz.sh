#!/bin/sh
# A pipeline of programs that each start threads. sort starts them from 131,072 lines.
seq $(($1 * 140000)) | rev | LC_ALL=C sort --parallel=2 |
    xz -0 --threads=2 --block-size=256K | xz --decompress --threads=2 | cksum
