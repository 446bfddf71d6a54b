"""An inverter gives the exact values of one whole distribution, atoms and density together."""
