#!/bin/sh
# Imports a history, repacks it on two threads, checks it and reads it back.
set -eu
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
unset GIT_DIR GIT_WORK_TREE GIT_INDEX_FILE
export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1

git init --quiet --initial-branch=main
awk -v commits=$(($1 * 60)) 'BEGIN {
    for (n = 1; n <= commits; n++) {
        print "commit refs/heads/main\ncommitter Test <test@example.invalid> " n " +0000"
        print "data <<END\nChange " n "\nEND\nM 644 inline file" n % 5 "\ndata <<END"
        for (line = 1; line <= 400; line++)
            print "line " line " of version " int((n + line) / 40)
        print "END"
    }
}' | git fast-import --quiet
git repack -adfq --threads=2
git fsck --strict
git log --patch --stat | cksum
git blame main -- file1 | cksum
