"""The vocabulary, as `--help` teaches it."""

VOCABULARY = """\
vocabulary (letter case is free, and empty brackets may be left out):
  model      S(t) = exp(-(t/scale)^shape) = exp(-t^shape/theta)
  method     MLE()  ClosedForm()  Lindley()  Laplace()  Quadrature()  Gibbs()
             Lindley(diagonal=True, coordinates="theta")
             Gibbs(draws=4000, warmup=300)  Quadrature(tolerance=1e-4)
  prior      Reference()  Jeffreys()  ExtendedJeffreys(c)
             Independent(shape=D, scale=D)  Independent(shape=D, theta=D)
             where D is Gamma(a, rate)  InverseGamma(a, b)  GumbelII(b)
             LogNormal(mu, sigma)  Uniform(low, high)
  target     Shape()  Scale()  Theta()  Survival(t)  Hazard(t)  Quantile(p)
             MeanLife()  Survival(t, given=age)
  loss       SquaredError()  AbsoluteError()  Pinball(q)  Linex(a)
             RelativeLinex(a)  Precautionary()  GeneralEntropy(c)
             RelativeSquaredError()
  censoring  Complete()  TypeI(time=T)  TypeI(fraction=F)  TypeII(failures=R)
             TypeII(fraction=F)  ProgressiveTypeII(removals=[...])
             HybridTypeI(time=T, failures=R)  HybridTypeII(time=T, failures=R)
             RandomCensoring(fraction=F)  Inspections(times=[...])
             where F is the share censored
  measure    mean  bias  variance  mse  rmse  mae  mpe  posterior_risk
             coverage  width  approximation_error  or any loss
  status     ok; with a warning: tail-sensitive  unreliable
             with no value: no-maximum  improper  undefined  not-converged
"""
