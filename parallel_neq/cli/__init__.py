"""The command line of `parallel-neq`: its commands, their options, and what they print."""
