# shellcheck shell=bash
# What the shell tests share. Sourcing it moves to a fresh folder, $scratch, which is kept if a check fails.

repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
scratch=$(mktemp -d)
output=$scratch/output
passed=0 failed=0
cd "$scratch" || exit

# shellcheck disable=SC2034  # For the scripts that source this one.
small_ring=(--set 'box.size=[40,40]' --set 'box.root_boxes=[4,4]')

# check DESCRIPTION COMMAND...
check() {
    if "${@:2}"; then
        passed=$((passed + 1))
        echo "ok      $1"
    else
        failed=$((failed + 1))
        echo "FAILED  $1"
        tail -n 25 "$output" | sed 's/^/        | /'
    fi
}

# exits STATUS COMMAND...: what the command prints goes to $output.
exits() {
    local status=0
    timeout --kill-after 10 400 "${@:2}" >"$output" 2>&1 </dev/null || status=$?
    ((status == $1)) || { echo "exit status $status, not $1" >>"$output" && false; }
}

# says STATUS PATTERN COMMAND...: exactly one line of the output matches.
says() {
    exits "$1" "${@:3}" && (($(grep --count --extended-regexp -- "$2" "$output") == 1))
}

# refuses PATTERN COMMAND...: exit status 2, with one message and no traceback.
refuses() {
    says 2 '^error:' "${@:2}" && grep --quiet --extended-regexp -- "$1" "$output" && ! grep --quiet Traceback "$output"
}

# summary_has DIRECTORY KEY VALUE
summary_has() {
    grep --quiet --extended-regexp "^  \"$2\": $3,?$" "$1/summary.json"
}

# same_results DIRECTORY DIRECTORY: every row has sums over all particles, to the last digit.
same_results() {
    cmp "$1/diagnostics.csv" "$2/diagnostics.csv" >"$output" 2>&1
}

# eventually COMMAND...: succeeds as soon as the command does, and gives up after five minutes.
eventually() {
    local deadline=$((SECONDS + 300))
    until "$@"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.3
    done
}

# require_stepping DIRECTORY: waits for the run's first steps, without which no later check means anything.
require_stepping() {
    eventually grep --quiet --no-messages '^10,' "$1/diagnostics.csv" && return
    echo "FAILED  the run in $scratch/$1 did not start"
    cat "$output"
    exit 1
}

conclude() {
    echo "$passed passed, $failed failed"
    cd "$repository" || exit
    ((failed == 0)) || { echo "the files are in $scratch" && exit 1; }
    rm -rf --one-file-system "$scratch"
}
