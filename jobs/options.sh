# shellcheck shell=bash
# Telling apart the options of `run`: what a resume may change, what the job may use, and the rest, which make the physics.

readonly CHANGEABLE='(time\.(steps|orbits|end|until_steady)|box\.rebalance_every|output\.[a-z_]+)'

# physics_of LINE: what is left of a line of quoted words, as "${options[*]@Q}" gives, in one spelling.
physics_of() {
    sed --regexp-extended "
        s/'(--[a-z-]+)=/'\1' '/g
        s/'--(steps|orbits|end|threads|wall-time)' '[^']*' ?//g
        s/'--until-steady'( '-?\.?[0-9][^']*')? ?//g
        s/'--set' ' *$CHANGEABLE *=[^']*' ?//g
        s/ $//" <<<"$1"
}

# require_same_physics DIR LINE RECORDED_LINE: a line may name the run's physics again, or none.
require_same_physics() {
    local given started
    given=$(physics_of "$2") started=$(physics_of "$3")
    [[ -z $given || $given == "$started" ]] ||
        refuse "$1 holds a run that was started with other options (${started:-none on record}) than these: $given. \
Only the length, [output] and box.rebalance_every can change: give just those, or choose another directory"
}

# pick_for_resume OPTIONS: sets the arrays `changes` and `resources` to the options that `resume` is to get.
pick_for_resume() {
    local name value
    changes=() resources=()
    while (($#)); do
        case $1 in
        --*=*) name=${1%%=*} value=${1#*=} ;;
        *) name=$1 value=${2:-} ;;
        esac
        shift
        case $name in
        --steps | --orbits | --end) changes+=("$name=$value") ;;
        --until-steady) # It may go without a value.
            if [[ $value =~ ^-?\.?[0-9] ]]; then changes+=("$name=$value"); else changes+=("$name"); fi
            ;;
        --threads | --wall-time) resources+=("$name=$value") ;;
        --set) [[ ! ${value// /} =~ ^$CHANGEABLE= ]] || changes+=(--set "$value") ;;
        esac
    done
}
