# shellcheck shell=bash
# Telling apart the options of `run`: what a resume may change, what the job may use, and the rest, which make the physics.

# physics_of LINE: what is left of a line of quoted words, as "${options[*]@Q}" gives, in one spelling.
physics_of() {
    sed --regexp-extended "
        s/'(--[a-z-]+)=/'\1' '/g
        s/'--(steps|orbits|end|threads|wall-time)' '[^']*' ?//g
        s/'--until-steady'( '-?\.?[0-9][^']*')? ?//g
        s/'--set' ' *time\.(steps|orbits|end|until_steady) *=[^']*' ?//g
        s/ $//" <<<"$1"
}

# require_same_physics DIR LINE RECORDED_LINE: a line may name the run's physics again, or none.
require_same_physics() {
    local given started
    given=$(physics_of "$2") started=$(physics_of "$3")
    [[ -z $given || $given == "$started" ]] ||
        refuse "$1 holds a run that was started with other options (${started:-none on record}) than these: $given. \
Only the length can change: give just that, or choose another directory"
}

# pick_for_resume OPTIONS: sets the arrays `changes` and `resources` to the options that `resume` is to get.
# shellcheck disable=SC2034  # The caller reads them.
pick_for_resume() {
    local -A flags=() settings=()
    local name value steady=() steady_flag=()
    changes=() resources=()
    while (($#)); do
        case $1 in
        --*=*) name=${1%%=*} value=${1#*=} ;;
        *) name=$1 value=${2:-} ;;
        esac
        shift
        case $name in
        --steps | --orbits | --end) flags[$name]=$name=$value ;;
        --until-steady) # It may go without a value.
            steady_flag=("$name")
            [[ ! $value =~ ^-?\.?[0-9] ]] || steady_flag=("$name=$value")
            ;;
        --threads | --wall-time) resources+=("$name=$value") ;;
        --set)
            if [[ ${value// /} =~ ^time\.(steps|orbits|end)=(.*) ]]; then
                settings[${BASH_REMATCH[1]}]=--${BASH_REMATCH[1]}=${BASH_REMATCH[2]}
            elif [[ ${value// /} =~ ^time\.until_steady=(.*) ]]; then
                steady=("--until-steady=${BASH_REMATCH[1]}")
            fi
            ;;
        esac
    done
    # As for `run`, the last of each name counts, and a flag wins over --set.
    if ((${#flags[@]})); then changes+=("${flags[@]}"); else changes+=("${settings[@]}"); fi
    changes+=("${steady_flag[@]}")
    ((${#steady_flag[@]})) || changes+=("${steady[@]}")
}
