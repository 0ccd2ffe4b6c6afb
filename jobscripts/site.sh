# The one place for your cluster's modules. Every job script reads it first.
# Copy it to ~/.config/parallel-neq/site.sh, or name your copy in PARALLEL_NEQ_SITE.

# module load gcc openmpi petsc python
# export PATH="$HOME/parallel-neq/.venv/bin:$PATH"
