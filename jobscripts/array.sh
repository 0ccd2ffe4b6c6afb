#!/bin/bash
# A job array over a sweep:  sbatch array.sh
# Task i takes points i, i + tasks, and so on. All write into one result file.
# A task that stops at a checkpoint, which always means progress, submits itself again.

# --- settings ---
#SBATCH --job-name=neq
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --time=01:00:00
#SBATCH --array=0-3
tasks=4 # as many as --array has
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

link=${1:-1} task=$SLURM_ARRAY_TASK_ID
echo "Task $task, link $link of at most $links."
"${launcher[@]}" "${program[@]}" "$command" "$input" -o "$output" --task "$task/$tasks" "${options[@]}"
status=$?

if [ "$status" -eq 75 ] && [ "$link" -lt "$links" ]; then
    sbatch --array="$task" "$0" $((link + 1))
elif [ "$status" -eq 75 ]; then
    echo "Task $task ends unfinished at link $link. Submit the array again to continue." >&2
fi
exit "$status"
