"""One load level: the power flow, λmax, the PV curve and their derivatives."""
