"""A neural estimator, against the MLE and the Bayes estimate that bounds it."""
