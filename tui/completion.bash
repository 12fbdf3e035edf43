# Completion of cachectl for bash.
# shellcheck shell=bash

_cachectl_offer() {
    [[ $1 == -f ]] && compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen "$@" -- "${COMP_WORDS[COMP_CWORD]}")
}

_cachectl_instances() {
    local path
    for path in /dev/shm/cachectl.*; do
        [[ -f $path && $path != *:* ]] && echo "${path#/dev/shm/cachectl.}"
    done
}

_cachectl_registries() {
    "$@" get 2>/dev/null | sed -n 's/^registry\.\([^.]*\)\.kind .*/\1/p'
}

_cachectl() {
    local previous=${COMP_WORDS[COMP_CWORD - 1]} command='' instance=() i
    local commands='stats transfers savings stack show get set save purge refresh peers setup ca reload check destroy replay import-squid help'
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
    --optimise | cache.optimise) _cachectl_offer -W 'both hits bytes' ;;
    --days | --from | --count | --prefix | --host | --tag | --objects | --size) COMPREPLY=() ;;
    --by) _cachectl_offer -W 'host client registry' ;;
    --format) _cachectl_offer -W 'squid common json table' ;;
    cache.offline) _cachectl_offer -W 'yes no' ;;
    help) _cachectl_offer -W "$commands" ;;
    setup) _cachectl_offer -W "proxy certificate $(_cachectl_registries "$1" "${instance[@]}")" ;;
    --registry) _cachectl_offer -W "$(_cachectl_registries "$1" "${instance[@]}")" ;;
    get) _cachectl_offer -W "$("$1" "${instance[@]}" get 2>/dev/null | cut -d' ' -f1)" ;;
    set) _cachectl_offer -W "$("$1" "${instance[@]}" get 2>/dev/null | awk '$2 == "live" { print $1 }')" ;;
    *)
        case $command in
        '') _cachectl_offer -W "$commands -c -n --help --version" ;;
        stack) _cachectl_offer -W '--json --disk --from --count' ;;
        purge) _cachectl_offer -W '--prefix --host --tag --registry --all' ;;
        replay) _cachectl_offer -f -W '--policy --distance --optimise --promote-after --what-if --format --columns --max-object --disk-size --disk-index --objects --size --json' ;;
        savings) _cachectl_offer -W '--json --by --days' ;;
        import-squid) _cachectl_offer -f ;;
        stats | transfers | show | get | peers) _cachectl_offer -W '--json' ;;
        esac
        ;;
    esac
}

complete -F _cachectl cachectl
