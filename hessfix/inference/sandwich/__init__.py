"""Robust covariances: the sandwich in the directions that the data determine, and draws that carry it."""
