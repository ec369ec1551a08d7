"""The maximum likelihood fit and the posterior methods. None of them knows a family.

These words recur in every file:

    target      a quantity to estimate, such as a parameter, the mean life or a quantile
    link        a target on a scale that covers the real line, usually its logarithm
    point       a `Point`: one lifetime distribution, which is a family at some parameters
    transform   a `Parameterisation`: the coordinates x in which the free parameters are searched
    steps       `covariance_steps`: independent moves of one standard deviation, which factor a covariance
    cause       a status code, which says why an answer is doubtful or missing. 0 is none
    stage       a small function that is compiled on its own, and written for one sample
    own         what belongs to one sample, as against what all samples of a batch share
"""
