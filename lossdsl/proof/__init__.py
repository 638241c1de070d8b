"""Whether a solution is the best one: certificates, bounds and curvature."""
