"""The method of Fu et al. (2023), kept as the reference: bisection over BCD-SCA."""
