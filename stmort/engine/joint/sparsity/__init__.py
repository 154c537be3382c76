"""Where the Hessian of a JAX function can be non-zero, and how to read it from a few products.

flow        what is known of each array in a program, and the boolean algebra of patterns
rules       how each JAX primitive passes that on
trace       the walk through a program, its loops and its branches
probing     the slow way, one product for each column, for what cannot be traced
colouring   the few products that reveal a Hessian of known pattern
"""
