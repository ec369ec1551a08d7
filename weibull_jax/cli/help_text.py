"""The vocabulary, as `--help` teaches it."""

VOCABULARY = """\
vocabulary (letter case is free, and empty brackets may be left out):
  model      S(t) = exp(-(t/scale)^shape) = exp(-t^shape/theta), rate = 1/theta
  family     Weibull()  Exponential()  LogNormal()  LogLogistic()  Gamma()
             InverseWeibull()  ExponentiatedWeibull()  ThreeParameterWeibull()
             Regression(F, "log(volts) + sex", shape="sex")  Mixture(F, F)
             CompetingRisks(wear=F, shock=F)  LimitedFailure(F)
  method     MLE()  ClosedForm()  Lindley()  Laplace()  Quadrature()  Gibbs()
             Lindley(diagonal=True, coordinates="theta")
             Gibbs(draws=4000, warmup=300)  Quadrature(tolerance=1e-4)
             MLE(interval="bootstrap-t", resamples=1000), or "bootstrap-p",
             "wald", "plain-wald" or the default, "likelihood-ratio"
             RankRegression(on="x")  LeastSquares(weighted=False)
             MaximumSpacing()  Moments()  LMoments()  CramerVonMises()
             AndersonDarling()  MinimumDistance(your_criterion)
             Bootstrap(method, resamples=1000)
  prior      Reference()  Jeffreys()  ExtendedJeffreys(c)
             Independent(shape=D, scale=D)  Independent(shape=D, theta=D)
             Independent(shape=D, rate=D), or by any family's parameters,
             where D is Gamma(a, rate)  InverseGamma(a, b)  GumbelII(b)
             LogNormal(mu, sigma)  Uniform(low, high)  Normal(mu, sigma)
             Beta(a, b)
  target     Shape()  Scale()  Theta()  Survival(t)  Hazard(t)  Quantile(p)
             MeanLife()  Survival(t, given=age)  Rate()  Parameter("name")
             At(T, volts=20)  At(T, mode="wear")  Ratio(T, volts=[20, 36])
             Outlives(group=["a", "b"])  Incidence(t, mode="wear")
             Future(order=1, of=1), or of="running", in a study
  loss       SquaredError()  AbsoluteError()  Pinball(q)  Linex(a)
             RelativeLinex(a)  Precautionary()  GeneralEntropy(c)
             RelativeSquaredError()
  censoring  Complete()  TypeI(time=T)  TypeI(fraction=F)  TypeII(failures=R)
             TypeII(fraction=F)  ProgressiveTypeII(removals=[...])
             HybridTypeI(time=T, failures=R)  HybridTypeII(time=T, failures=R)
             RandomCensoring(fraction=F)  Inspections(times=[...])
             ProgressiveHybrid(removals=[...], time=T)
             AdaptiveProgressive(removals=[...], time=T)
             ProgressiveFirstFailure(removals=[...], group_size=K)
             ProgressiveInspections(times=[...], fractions=[...])  Records()
             LifeTest(removals=[...], earliest=T, latest=T, least_failures=R,
                      adaptive_after=T, group_size=K)  LifeTest(Binomial(m, p))
             where F is the share censored, and a list may be [10] + [0] * 9
  groups     [Group(20, volts=30), Group(10, TypeII(failures=5), volts=38)]
             with censoring for each group, or Joint(plan) for all together
  measure    mean  bias  variance  sd  mse  rmse  mae  mpe  posterior_risk
             coverage  width  approximation_error  or any loss
  your own   a function in a --plugin file may stand for a family, method,
             prior, target, loss or censoring
  status     ok; with a warning: tail-sensitive  unreliable
             with no value: no-maximum  improper  undefined  not-converged
"""
