#!/bin/bash
# One job:  sbatch single.sh
# It stops at a checkpoint before its time is up (status 75). Submit it again to continue.
# sbatch lets variables such as SBATCH_ACCOUNT overrule the lines below: see `env | grep SBATCH_`.

# --- settings ---
#SBATCH --job-name=neq
#SBATCH --nodes=1
#SBATCH --ntasks-per-core=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00
command=run # or another command that computes, such as conductivity
input=input.toml
output=input.h5
options=() # further arguments of the command, such as (--set numerics.seed=2)
launcher=(mpirun) # or (srun --mpi=pmix), with #SBATCH --ntasks-per-node
program=(parallel-neq)
# --- end of settings ---

site=${PARALLEL_NEQ_SITE:-$HOME/.config/parallel-neq/site.sh}
[ -f "$site" ] && source "$site"

exec "${launcher[@]}" "${program[@]}" "$command" "$input" -o "$output" "${options[@]}"
