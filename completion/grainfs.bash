# shellcheck shell=bash
# Completion for grainfs's programs. Commands, workloads, flags and grainfs's own mount options
# come from --help, so they are those of the program that is installed.

# The text of `COMMAND... --help`, less its examples, which may be of other commands.
_grainfs_help() {
    "$@" --help 2>/dev/null | sed -E '/^Example|For example:/,$d'
}

# The first column of a help text's table.
_grainfs_names() {
    _grainfs_help "$@" | sed -nE 's/^  ([a-z][a-z-]*) .*/\1/p'
}

_grainfs_flags() {
    echo -h --help
    _grainfs_help "$@" | sed 's/.*/ &/' | grep -oE -- '[ [{(](--[a-z][a-z-]*|-[A-Za-z]\b)' | cut -c2-
}

_grainfs_mount_options() {
    _grainfs_help "$@" | sed -nE 's/^     ([a-z_]+(=|, [a-z_]+)?)([A-Z].*|  .*)?$/\1/p' | tr -d ,
    echo rw suid nosuid dev nodev exec noexec sync async dirsync _netdev \
        atime noatime relatime norelatime strictatime nostrictatime
}

# The values of a flag or a mount option, if they are a fixed set.
_grainfs_values() {
    case $1 in
    policy) echo adaptive lru s3fifo reuse gmm-admit gmm-evict gmm ;;
    --policy) _grainfs_values policy && echo belady all ;;
    coalesce | --coalesce) echo heuristic always never ;;
    placement) echo adaptive history decay lstm off ;;
    --placement) _grainfs_values placement && echo kleio oracle all ;;
    client_group) compgen -g ;;
    --without) echo threshold history gmm density ;;
    --cases) echo spread flat extents sparse unpack ;;
    --distribution) echo uniform zipf ;;
    --mix) echo A B C D E ;;
    *) return 1 ;;
    esac
}

# _grainfs_offer WORDS TYPED completes the last item of a list. Readline replaces only what follows
# the last '=' or ':', so only that much of the list is repeated.
_grainfs_offer() {
    local item=${2##*[,=]} word
    local head=${2%"$item"}
    for word in $1; do
        [[ $word != "$item"* ]] || COMPREPLY+=("${head##*[=:]}$word")
    done
    [[ ${COMPREPLY[*]} != *= ]] || compopt -o nospace
}

_grainfs_offer_mount_option() {
    local item=${cur##*,} values
    if [[ $item != *=* ]]; then
        _grainfs_offer "$(_grainfs_mount_options "$@")" "$cur"
    elif values=$(_grainfs_values "${item%%=*}"); then
        _grainfs_offer "$values" "$cur"
    elif [[ $item == slow=* ]]; then
        cur=${item#*=} _filedir
    fi
}

# After `grainfs run` and its flags comes another command. Fails if the cursor is before that.
_grainfs_offer_program() {
    local at=2
    while [[ $at -lt $COMP_CWORD && ${COMP_WORDS[at]} == -* ]]; do
        [[ ${COMP_WORDS[at++]} != -- ]] || break
    done
    [[ $at -lt $COMP_CWORD || $cur != -* ]] || return 1
    _command_offset "$at"
    return 0
}

_grainfs() {
    local cur prev words cword values
    _init_completion -n =: || return

    local command=("${words[0]}") name=${words[0]##*/}
    __expand_tilde_by_ref 'command[0]'
    if [[ $name == grainfs && $cword -gt 1 ]]; then
        name=${words[1]}
        command+=("$name")
        [[ $name != bench || $cword -eq 2 ]] || command+=("${words[2]}")
    fi
    if [[ $name == run ]] && _grainfs_offer_program; then
        return
    fi

    if [[ $name == mount* && ($prev == -o || $prev == --options) ]]; then
        _grainfs_offer_mount_option "${command[@]}"
    elif [[ $prev == --readers ]]; then
        _grainfs_offer "$(_grainfs_help "${command[@]}" | sed -n 's/,//g; s/^Readers://p')" "$cur"
    elif [[ $prev == --* ]] && values=$(_grainfs_values "$prev"); then
        _grainfs_offer "$values" "$cur"
    elif [[ $cur == --*=* ]]; then
        _grainfs_offer "$(_grainfs_values "${cur%%=*}")" "$cur"
    elif [[ $cur == -* ]]; then
        _grainfs_offer "$(_grainfs_flags "${command[@]}")" "$cur"
    elif [[ $cword -eq ${#command[@]} && $name =~ ^(grainfs|bench|hint)$ && $cword -le 2 ]]; then
        _grainfs_offer "$(_grainfs_names "${command[@]}")" "$cur"
    elif [[ $name =~ ^(umount.*|stats)$ ]]; then
        _filedir -d
    else
        _filedir
    fi
}

complete -F _grainfs grainfs fsck.grainfs mkfs.grainfs mount.grainfs umount.fuse.grainfs
