#!/bin/bash
# A job array over a sweep:  sbatch array.sh
# Task i takes points i, i + tasks, and so on. Each is a chain, and all write one result file.
# Watch it with `parallel-neq status OUTPUT`, and end it with `parallel-neq stop OUTPUT`.
# sbatch lets variables such as SBATCH_ACCOUNT overrule the lines below: see `env | grep SBATCH_`.

# --- settings ---
#SBATCH --job-name=neq
#SBATCH --open-mode=append
#SBATCH --nodes=1
#SBATCH --ntasks-per-core=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00
#SBATCH --array=0-3
tasks=4 # as many as --array has
command=run # or another command that computes, such as conductivity
input=input.toml
output=input.h5
options=() # further arguments of the command, such as (--set numerics.seed=2)
launcher=(mpirun) # or (srun --mpi=pmix), with #SBATCH --ntasks-per-node
program=(parallel-neq) # on each rank
supervisor=(parallel-neq) # runs once in a job and queues the next, so it needs sbatch
links=20 # the most jobs in a chain
# --- end of settings ---

site=${PARALLEL_NEQ_SITE:-$HOME/.config/parallel-neq/site.sh}
[ -f "$site" ] && source "$site"

exec "${supervisor[@]}" link --script="$0" --number="${1:-1}" --chain="${2:-}" --links="$links" \
    "${launcher[@]/#/--launcher=}" "${program[@]/#/--program=}" \
    -- "$command" "$input" -o "$output" --task "$SLURM_ARRAY_TASK_ID/$tasks" "${options[@]}"
