"""The classical estimators, the MLE and Bayes estimates, from 5 to 100 units."""
