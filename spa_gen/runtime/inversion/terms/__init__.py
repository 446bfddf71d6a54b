"""The route for kinks, valleys and scattered atoms: conditioning on the counts, term by term."""
