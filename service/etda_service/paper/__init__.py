"""The experiments of Ruchi & Dubinkina (2018) as studies, with their figures and claims."""
