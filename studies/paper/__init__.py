"""The figures and claims of Fu et al. (2023), from our own runs."""
