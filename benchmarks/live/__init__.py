"""Measured AoPI of every solver, on real footage, with every result checked."""
