"""Numerical solvers behind the repair methods. They see plain arrays only."""
