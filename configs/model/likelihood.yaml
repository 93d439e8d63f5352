kind: likelihood
priors: equal
shrinkage: 0.0001
