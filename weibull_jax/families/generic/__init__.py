"""The default of each part of the seam, from a family's log survival alone."""
