"""The *vocabulary*: how families, methods, priors, targets, losses and plans are written as text.

A *word* is a name such as Linex, and its *kind* is what it makes, such as "loss". A *term* is the object that
a word and its arguments stand for, such as `Linex(0.6)`.
"""
