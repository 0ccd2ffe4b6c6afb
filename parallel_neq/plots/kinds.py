"""The kinds of plot. Reading them does not load Matplotlib."""

NEEDS = {
    "occupation": "occupation",
    "absorption": "absorption",
    "polar": "absorption",
    "dos": "dos",
    "energy": "series",
    "current": "series",
    "harmonics": "harmonics",
    "carriers": "carriers",
    "temperature": "thermal",
    "observables": "observables",
    "conductivity": "conductivity",
    "hall": "conductivity",
    "transmission": "conductivity/differential_transmission",
    "probe": "probe_absorption",
    "maps": "maps",
    "ldos": "ldos",
}
"""For each kind of plot, the data set or group that it draws."""
