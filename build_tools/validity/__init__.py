"""Simulations of each guarantee, and of power. The tests pool the first runs of the cells."""
