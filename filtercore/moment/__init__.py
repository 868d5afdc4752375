"""The moment engine: the same model with the field integrated out, and no random numbers.

Given the parameters psi, the latent variables are carried as one Gaussian. A few such filters run
side by side, at points around the posterior of psi, and their likelihoods locate it. Equation
numbers and letters are those of docs/moment.md.

In shapes, n counts the sites, D the latent variables, K the noise's components, d the parameters,
P the points and T the periods.
"""
