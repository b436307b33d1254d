"""A channel on EPA SWMM's dynamic-wave solver. Only `plant` needs the optional pyswmm."""
