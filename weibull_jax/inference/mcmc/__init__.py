"""Markov chain Monte Carlo: `gibbs.py` answers from the draws, and `chains.py` draws for any family."""
