"""The experiments of Ruchi & Dubinkina (2018), run as studies on a service, with their figures and
a verdict on each claim.
"""
