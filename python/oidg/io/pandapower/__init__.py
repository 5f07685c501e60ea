"""pandapower nets, modelled as `runpp` does by default. Reading needs no pandapower installed."""
