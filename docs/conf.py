"""How Sphinx builds the manual. Run `make docs`."""

import sys
from pathlib import Path

from parallel_neq import __version__

sys.path.insert(0, str(Path(__file__).parent.parent))

project, release = "parallel-neq", __version__
extensions = ["myst_nb", "sphinx_copybutton", "docs.tools.site"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_update_mathjax = False
smartquotes = False  # which would turn --set into a dash

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True

html_theme = "furo"
html_title = "parallel-neq"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["tools/manual.css"], ["manual.css"]
html_show_copyright = html_show_sourcelink = False
