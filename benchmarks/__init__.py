"""What `make bench` measures. The machine is noisy, so trust ratios from one run."""
