"""The Gaussian likelihood of a covariance, behind `covariance-ml` and the Cramér–Rao bound."""
