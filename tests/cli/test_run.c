#include "fixture.h"

#include <unistd.h>

COMMAND_SUITE(run);

Test(run, collects_what_the_program_leaks)
{
    script(0, "cgc run --collect-every 64K --poison --stats s.json -- $PROGRAMS/leaker churn");
    expect_output("jq '.collections > 0 and .reclaimed_bytes > 0' s.json", "true");
}

Test(run, turns_flags_into_options)
{
    expect_output(
        "CGC_OPTIONS=align=4 cgc run --max-heap=64M --collect_every 1M --poison --interior 1"
        " --keep a --keep=b printenv CGC_OPTIONS",
        "align=4,max_heap=64M,collect_every=1M,poison=1,interior=1,keep=a,keep=b");
    expect_output("cgc run echo --help -- x | tail -c 5", "-- x");
}

Test(run, anchors_paths_for_descendants)
{
    expect_output("mkdir -p 100%p/sub; cd 100%p; CGC_OPTIONS=stats=s.json cgc run -- sh -c 'cd "
                  "sub; exec true'; ls",
                  "s.json\nsub");
}

Test(run, refuses_mistakes)
{
    expect_error(2, "cgc run --max-hep 1M true", "the nearest is '--max-heap'");
    expect_error(2, "cgc run --pois true", "the nearest is '--poison'");
    expect_error(2, "cgc run --mode colect true", "'collect'");
    expect_error(2, "cgc run --max-heap 1X true", "bad value '1X'");
    expect_error(2, "cgc run --stats -- true", "--stats needs a value");
    expect_error(2, "cgc run --keep a,b true", "cannot hold a comma");
    expect_error(2, "CGC_OPTIONS=poisen=1 cgc run true", "in CGC_OPTIONS: unknown option 'poisen'");
    expect_error(2, "cgc leaks --format jsn true", "is 'json'");
    expect_error(2, "cgc leaks --reachable=1 true", "takes no value");
    expect_error(2, "cgc leaks --pid 0", "whole number");
    expect_error(2, "cgc leeks", "the nearest is 'leaks'");
    expect_error(2, "cgc run", "name a program");
}

Test(run, has_help_and_a_version)
{
    expect_in(script(0, "cgc --help").output, "cgc audit");
    expect_output("cgc --version", "cgc " CGC_VERSION);
}

Test(run, documents_and_completes_every_flag)
{
    expect_output("page=$(sed 's/\\\\-/-/g' $DATA/../../../packaging/cgc.1);"
                  "for command in run leaks audit report stats; do cgc $command --help; done |"
                  " grep -o '^  --[a-z-]*' | while read flag; do [[ $page = *$flag* ]] || echo "
                  "$flag; done; echo end",
                  "end");
    expect_output(
        ". $DATA/../../../src/cli/completion.bash; try() { COMP_WORDS=(cgc \"$@\"); COMP_CWORD=$#;"
        " _cgc; echo ${COMPREPLY[@]}; }; try le; try run --max-h; try leaks --format h; try run "
        "--mode = pr",
        "leaks\n--max-heap\nhtml\nprotect");
}

Test(run, passes_on_status_and_signals)
{
    script(7, "cgc run -- sh -c 'exit 7'");
    expect_output("cgc run -- sh -c 'echo $$' >pid & wait; echo $(($! - $(cat pid)))", "0");
    script(7, "cgc leaks --exit-code 0 -- sh -c 'exit 7'");
    expect_error(128 + 15, "cgc leaks -- sh -c 'kill $$'; exit $?", "no leaks found");
    expect_error(128 + 9, "cgc leaks -- sh -c 'kill -9 $$'; exit $?", "killed by signal 9");
    script(9, "mkfifo ready; cgc leaks --exit-code 0 -- bash -c 'trap \"exit 9\" TERM; echo >ready;"
              " for i in {1..600}; do sleep 0.1; done' & read <ready; kill $!; wait $!");
}

Test(run, keeps_other_preloads)
{
    expect_output(
        "LD_PRELOAD=libm.so.6 cgc run -- grep -oE 'lib(m|cgc)\\.so' /proc/self/maps | sort -u",
        "libcgc.so\nlibm.so");
}

Test(run, finds_its_library_wherever_it_is_moved)
{
    script(0, "mkdir -p tree/bin 'a b' c:d alone; mkdir -p tree/bin/" LIBRARY_FROM_COMMAND ";"
              "for to in tree/bin 'a b' c:d alone; do cp $BUILD/cgc \"$to\"; done; ln -s "
              "tree/bin/cgc link;"
              "for to in 'a b' c:d; do cp -P $BUILD/libcgc.so* \"$to\" 2>/dev/null; done;"
              "cp -P $BUILD/libcgc.so* tree/bin/" LIBRARY_FROM_COMMAND " 2>/dev/null; true");
    expect_in(script(0, "LD_LIBRARY_PATH=$BUILD 'a b/cgc' run -- cat /proc/self/maps").output,
              "/a b/libcgc.so");
    expect_error(2, "c:d/cgc run true", "colon");
    if (LIBRARY_FROM_COMMAND[0] == '/')
        return;
    expect_in(script(0, "./link run -- cat /proc/self/maps").output, "/tree/");
    expect_error(2, "alone/cgc run true", "cannot find libcgc.so");
}

Test(run, names_what_cannot_be_preloaded)
{
    script(
        0,
        "patch() { cp /bin/true $1; printf $3 | dd of=$1 bs=1 seek=$2 conv=notrunc; };"
        "patch narrow 4 '\\1'; patch foreign 18 '" FOREIGN_ELF_MACHINE
        "'; sed s/ld-linux-/ld-musl--/ /bin/true >musl;"
        "cp $PROGRAMS/static-program .; echo '#!./static-program' >script; echo '#!/bin/sh\r' >dos;"
        "echo '#!/usr/bin/env ./script' >nested; head -c 30 /bin/true >cut; printf 'MZ\\0\\0' >exe;"
        "echo 'echo plain' >plain; chmod +x *; touch data");
    expect_error(127, "cgc run no-such-program", "'no-such-program' was not found");
    expect_error(126, "cgc run ./data", "not executable");
    expect_error(126, "cgc run /", "is a folder");
    expect_error(126, "cgc run ./static-program", "statically linked");
    expect_error(126, "cgc leaks $PROGRAMS/static-pie-program", "statically linked");
    expect_error(126, "cgc run ./narrow", "32-bit");
    expect_error(126, "cgc run ./foreign", "another architecture");
    expect_error(126, "cgc run ./musl", "another C library");
    expect_error(126, "cgc run ./cut", "damaged");
    expect_error(126, "cgc run ./exe", "neither");
    expect_error(126, "cgc run ./script", "interpreter './static-program' is statically linked");
    expect_error(126, "cgc run ./nested", "statically linked");
    expect_error(127, "cgc run ./dos", "'/bin/sh\\x0d' was not found");
    expect_output("cgc run ./plain", "plain");
}

Test(run, refuses_a_program_that_changes_user_or_group)
{
    if (getuid() != 0 || script(0, "findmnt -no OPTIONS -T . | grep nosuid; true").output[0])
        cr_skip_test("needs root, and a volume that honours set-user-id");
    script(0, "install -o 1 -m 4755 /bin/true user; install -g 1 -m 2755 /bin/true group");
    expect_error(126, "cgc run ./user", "set-user-id");
    expect_error(126, "cgc run ./group", "set-group-id");
}
