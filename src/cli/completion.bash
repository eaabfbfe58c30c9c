# Bash completion for cgc. Flags and their values come from the command's own help.
# shellcheck shell=bash

_cgc() {
    local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} help values at
    local -a wanted
    if ((COMP_CWORD == 1)); then
        mapfile -t COMPREPLY < <(compgen -W 'run leaks audit report stats --help --version' -- "$word")
        return
    fi
    for ((at = 2; at < COMP_CWORD; at++)); do
        if [[ ${COMP_WORDS[at]} == -- && ${COMP_WORDS[1]} != report ]]; then
            if declare -F _command_offset >/dev/null; then
                _command_offset $((at + 1))
            elif ((at + 1 == COMP_CWORD)); then
                mapfile -t COMPREPLY < <(compgen -c -- "$word")
            fi
            return
        fi
    done

    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD - 2]}
    [[ $word == = ]] && word=
    help=$("${COMP_WORDS[0]}" "${COMP_WORDS[1]}" --help 2>/dev/null)
    values=$(awk -v flag="$previous" '$1 == flag && /^  --[a-z-]+ [^ ]/ { print $2 }' <<<"$help")
    case $values/$word in
    *\|*/*) wanted=(-W "${values//|/ }") ;;
    PID/*) wanted=(-W "$(cd /proc && echo [0-9]*)") ;;
    /-*) wanted=(-W "$(grep -o '^  --[a-z-]*' <<<"$help")") ;;
    /*) [[ ${COMP_WORDS[1]} == @(report|stats) ]] || wanted=(-c) ;;
    esac
    COMPREPLY=()
    ((${#wanted[@]} == 0)) || mapfile -t COMPREPLY < <(compgen "${wanted[@]}" -- "$word")
}

complete -o default -F _cgc cgc
