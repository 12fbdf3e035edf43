# Completion of cachectl for bash.
# shellcheck shell=bash

_cachectl_offer() {
    mapfile -t COMPREPLY < <(compgen "$@" -- "${COMP_WORDS[COMP_CWORD]}")
}

_cachectl_instances() {
    local path
    for path in /dev/shm/cachectl.*; do
        [[ -f $path ]] && echo "${path#/dev/shm/cachectl.}"
    done
}

_cachectl() {
    local previous=${COMP_WORDS[COMP_CWORD - 1]} command='' instance=() i
    local policies='adaptive modified lru-distance slru lru gdsp'
    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
        -c | -n) instance=("${COMP_WORDS[i]}" "${COMP_WORDS[++i]}") ;;
        -*) ;;
        *) command=${command:-${COMP_WORDS[i]}} ;;
        esac
    done

    case $previous in
    -c) _cachectl_offer -f ;;
    -n) _cachectl_offer -W "$(_cachectl_instances)" ;;
    --policy) _cachectl_offer -W "$policies optimal" ;;
    cache.policy) _cachectl_offer -W "$policies" ;;
    --optimise | cache.optimise) _cachectl_offer -W 'hits bytes' ;;
    get) _cachectl_offer -W "$("$1" "${instance[@]}" get 2>/dev/null | cut -d' ' -f1)" ;;
    set) _cachectl_offer -W "$("$1" "${instance[@]}" get 2>/dev/null | awk '$2 == "live" { print $1 }')" ;;
    *)
        case $command in
        '') _cachectl_offer -W 'stats stack show get set purge refresh peers setup ca reload check destroy replay -c -n --help --version' ;;
        stack) _cachectl_offer -W '--json --disk --from --count' ;;
        purge) _cachectl_offer -W '--prefix --host --tag --registry --all' ;;
        replay) _cachectl_offer -f -W '--policy --distance --optimise --promote-after --what-if --format --columns --max-object --objects --size --json' ;;
        stats | show | get | peers) _cachectl_offer -W '--json' ;;
        esac
        ;;
    esac
}

complete -F _cachectl cachectl
