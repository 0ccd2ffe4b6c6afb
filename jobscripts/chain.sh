#!/bin/bash
# A chain of jobs that carries one run or sweep to its end:  sbatch chain.sh
# Each link queues the next before it starts, so the chain outlives a node's failure.
# To end it by hand, cancel both: scancel --name=JOB_NAME

# --- settings ---
#SBATCH --job-name=neq
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --time=01:00:00
command=run # or conductivity, or dos
input=input.toml
output=input.h5
options=()
launcher=(mpirun) # or (srun --mpi=pmix), with #SBATCH --ntasks-per-node
program=(parallel-neq)
links=20
# --- end of settings ---

site=${PARALLEL_NEQ_SITE:-$HOME/.config/parallel-neq/site.sh}
[ -f "$site" ] && source "$site"
trap : USR1 # meant for the ranks

# The result file changes with every checkpoint, and only then.
link=${1:-1} state_before=${2:-} idle_links=${3:-0}
state=$(cksum 2>/dev/null <"$output" || echo none)
if [ "$state" = "$state_before" ]; then idle_links=$((idle_links + 1)); else idle_links=0; fi
if [ "$idle_links" -ge 2 ]; then
    echo "Two links in a row made no progress, so the chain ends. See their logs." >&2
    exit 1
fi

queue_next() {
    [ "$link" -lt "$links" ] && sbatch --parsable --dependency="afterany:$SLURM_JOB_ID" \
        "$0" $((link + 1)) "$state" "$idle_links"
}
next=$(queue_next)

echo "Link $link of at most $links."
"${launcher[@]}" "${program[@]}" "$command" "$input" -o "$output" "${options[@]}"
status=$?

# 75 is a stop at a checkpoint, and above 128 a kill. Anything else ends the chain.
if [ "$status" -ne 75 ] && [ "$status" -le 128 ]; then
    [ -z "$next" ] || scancel "${next%%;*}"
elif [ -z "$next" ] && ! queue_next; then
    echo "The chain ends unfinished at link $link. Submit it again to continue." >&2
fi
exit "$status"
