"""What the plots of all observables share. It does not import Matplotlib."""
