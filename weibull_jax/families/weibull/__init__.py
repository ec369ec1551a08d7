"""The Weibull family, and the algebra that makes it fast."""
