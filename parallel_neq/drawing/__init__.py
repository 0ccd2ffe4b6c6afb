"""What the plots of all observables share. It does not import Matplotlib."""

from .labels import Labelled
from .panels import PLOTS, Panel, Style, band, errors_of, finish, one_panel, plot, spread
from .pictures import picture
