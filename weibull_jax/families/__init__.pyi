from .builtin import Exponential as Exponential
from .builtin import ExponentiatedWeibull as ExponentiatedWeibull
from .builtin import Gamma as Gamma
from .builtin import InverseWeibull as InverseWeibull
from .builtin import LogLogistic as LogLogistic
from .builtin import LogNormal as LogNormal
from .builtin import ThreeParameterWeibull as ThreeParameterWeibull
from .weibull.family import Weibull as Weibull
