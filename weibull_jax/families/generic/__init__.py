"""The likelihood of any family and the search for its maximum, from the family's log survival alone."""
