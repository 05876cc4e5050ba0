"""Every place where natgait copies OpenSim 4.6 although OpenSim is not exact."""
