"""The manual as a site. Its source is the whole repository, so that the cases' pages are in it.

sphinx-build -W -c docs . build/site
"""

from importlib.metadata import version as installed_version

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

project = "spatialsim"
release = installed_version(project)
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "index"
include_patterns = [
    "index.md",
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "docs/*.ipynb",
    "docs/reference/*.md",
    "docs/reference/python/*.md",
    "casestudies/spatialsim_cases/*/README.md",
]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_output_stderr = "remove"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
lexers["csv"] = TextLexer()
