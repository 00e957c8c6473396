"""Samplers. They see a batched log density and nothing else."""
